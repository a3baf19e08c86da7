import pytest

from tests.support.processes import http

pytestmark = pytest.mark.only_on("sqlite")


def test_the_page_shows_every_operation_with_files_of_its_own(site, page):
    paths = http("GET", f"{site.url}/openapi.json").json()["paths"]
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(f"{site.url}/docs")
    page.get_by_text("Charge a subscriber").first.wait_for()

    assert page.locator(".opblock").count() == sum(map(len, paths.values()))
    assert page.locator(".errors-wrapper").count() == 0
    assert [url for url in fetched if not url.startswith((site.url, "data:"))] == []
