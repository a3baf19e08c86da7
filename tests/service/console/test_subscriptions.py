import pytest

from tests.service.console.desk import text_of
from tests.support.members import import_id, import_members, live, reversals, text

pytestmark = pytest.mark.only_on("sqlite")


def test_a_subscriptions_page_gives_the_numbers_record_in_plain_words(site, desk):
    import_members(site)
    (subscription,) = live(site)
    text(site, "<b>Stopp</b>")
    assert "Sent a stop of everything. “<b>Stopp</b>”" in desk.read(f"/subscriptions/{subscription['id']}")


def test_an_import_shows_what_an_undo_changes_before_it_is_undone(site, desk):
    page = f"/subscription-imports/{import_id(import_members(site))}"
    site.bill_on("2027-01-15")
    desk.sign_in()
    assert "cancels 1 subscription, and proposes 1 charge for reversal, 99.00 NOK" in desk.read(page)
    assert "Because Wrong file" in text_of(desk.post(page, reason="Wrong file"))
    assert (live(site), reversals(site)) == ([], [("proposed", "import_undone")])


def test_the_base_is_charted_with_its_figures(site, desk):
    import_members(site)
    page = desk.get("/subscription-base")
    assert page.text.count("<rect") == 2
    assert "January 2027 No plan acme, NOK 0 1 0 0 0 0 1" in text_of(page)
