import pytest

from tests.support.statements import counts, imported, line, statement, upload
from tests.support.tables import workbook

pytestmark = pytest.mark.only_on("sqlite")
UNUSUAL = "Ordre;Inn;Når\nx;49;01/02/2027\n".encode()
MAPPING = {"column": ["id=Ordre", "amount=Inn", "date=Når"], "date_order": "dmy"}


def post(site, content, **query):
    return site.finance.request("POST", "/v1/statements", data=content, params={"gateway": "strex"} | query)


def test_a_statement_may_be_the_whole_body_and_larger_than_other_bodies(site):
    content = statement(line(site.billed(), padding="x" * 50_000), *[line(id="x", padding="x" * 50_000)] * 24)
    assert len(content) > 2**20
    assert upload(site, content, dry_run="1").json()["lines"] == 25
    answers = [post(site, content, dry_run=True), post(site, iter([content])), post(site, content)]
    assert [answer.status_code for answer in answers] == [200, 201, 200]
    assert site.finance.get(f"/v1/statements/{answers[1].json()['id']}")["summary"]["matched"] == 1


def test_a_body_beyond_the_limit_is_refused(site, monkeypatch):
    monkeypatch.setattr("service.web.routes.MAX_UPLOAD_BYTES", 10)
    assert post(site, statement(line(id="x"))).json()["code"] == "body_too_large"


def test_the_sandbox_s_statement_and_a_workbook_are_matched(site):
    payment = site.billed()
    book = workbook(One=[["Tapahtumatunnus", "Summa", "Päivämäärä"], [payment["id"], 49, 46398]])
    assert counts(upload(site, book, dry_run="true").json()) == {"matched": 1}
    site.shop.post(f"/v1/payments/{payment['id']}/reversal")
    site.pass_time(2, 10)
    saved = site.sandbox.app.test_client().get("/statements/target365.csv").data
    assert counts(upload(site, saved).json()) == {"matched": 2}


def test_unknown_headings_are_returned_and_a_saved_mapping_serves_its_account_from_then_on(site):
    refused = upload(site, UNUSUAL)
    assert (refused.status_code, refused.json()["headings"]) == (422, ["Ordre", "Inn", "Når"])
    assert post(site, UNUSUAL, dry_run=True, **MAPPING).json()["first_day"] == "2027-02-01"
    assert upload(site, UNUSUAL, save_mapping="true", **MAPPING).status_code == 201
    assert upload(site, UNUSUAL.replace(b"01/", b"03/")).json()["first_day"] == "2027-02-03"
    assert upload(site, statement(line(id="usual"))).status_code == 201
    assert upload(site, UNUSUAL, gateway="link").status_code == 422


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"gateway": "nowhere"}, "gateway"),
        ({"dryrun": "true"}, "dryrun"),
        ({"dry_run": "perhaps"}, "dry_run"),
        ({"column": "amount"}, "column"),
        ({"column": "cost=amount"}, "column"),
    ],
)
def test_a_wrong_field_is_named_and_nothing_is_stored(site, fields, field):
    refused = upload(site, statement(line(id="x")), **fields)
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, field)
    assert site.finance.all("/v1/statements") == []


def test_lines_are_paged_and_filtered_for_finance_alone(site):
    result = imported(site, line(id="a"), line(site.billed()), line(id="b"))
    path = f"/v1/statements/{result['id']}/lines"
    first = site.finance.get(path, outcome="missing_locally", limit=1)
    second = site.finance.get(path, outcome="missing_locally", limit=1, cursor=first["next_cursor"])
    assert ([row["row"] for row in first["data"] + second["data"]], second["next_cursor"]) == ([2, 4], None)
    assert site.finance.request("GET", path, params={"cursor": "x"}).status_code == 422
    assert site.finance.request("GET", "/v1/statements/none/lines").status_code == 404
    assert site.shop.request("GET", path).status_code == 403
