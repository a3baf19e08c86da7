import pytest

from tests.support.members import (
    HEADINGS,
    OTHER,
    bind_paper,
    charges,
    import_id,
    import_members,
    live,
    member,
    reversals,
    row,
    text,
)
from tests.support.site import NUMBER


def test_undoing_an_import_cancels_it_proposes_its_charges_and_lets_the_right_file_in(site):
    wrong = import_id(import_members(site, row(price="990.00"), row(OTHER, day="2027-02-01")))
    kept = member(site, description="Fadder", amount=20000)
    site.bill_on("2027-01-15")
    site.bill_on("2027-01-16")
    preview = site.command("subscriptions", "undo-import", wrong, "--note", "Wrong file", "--dry-run").stdout
    assert "to cancel: 2" in preview and "reversal: 1, for 990.00 NOK" in preview
    assert len(live(site)) == 3

    assert site.command("subscriptions", "undo-import", wrong, "--note", "Wrong file").exit_code == 0
    assert ([one["id"] for one in live(site)], reversals(site)) == (
        [kept["id"]],
        [("proposed", "import_undone")],
    )
    assert site.finance.post(f"/v1/subscription-imports/{wrong}/undo", note="Again")["note"] == "Wrong file"
    site.finance.post(f"/v1/reversals/{site.shop.all('/v1/reversals')[0]['id']}/approve")
    assert import_members(site, row(), row(OTHER, day="2027-02-01")).startswith("new: 2\n")
    site.pass_time(10, 60)
    site.bill_on("2027-01-17")
    assert sum(amount for _, amount in charges(site)) == 20000 + 9900
    assert site.ledger_problems() == []


@pytest.mark.only_on("sqlite")
def test_an_undo_proposes_a_charge_whose_refund_was_turned_down_but_only_once(site):
    wrong = import_id(import_members(site))
    site.bill_on("2027-01-15")
    asked = site.shop.post(f"/v1/payments/{site.shop.all('/v1/payments')[0]['id']}/reversal")
    site.finance.post(f"/v1/reversals/{asked['id']}/dismiss")
    site.finance.post(f"/v1/subscription-imports/{wrong}/undo", note="Wrong file")
    assert reversals(site) == [("proposed", "import_undone")]
    site.finance.post(f"/v1/reversals/{asked['id']}/dismiss")
    site.finance.post(f"/v1/subscription-imports/{wrong}/undo", note="Again")
    assert reversals(site) == [("dismissed", "import_undone")]


def test_an_undo_proposes_the_charges_of_a_member_who_has_been_erased_since(site):
    wrong = import_id(import_members(site))
    site.bill_on("2027-01-15")
    site.shop.post(f"/v1/subscriptions/{live(site)[0]['id']}/cancel")
    site.pass_time(10, 60)
    assert site.command("subscribers", "erase", NUMBER, "--yes").exit_code == 0
    for _ in range(2):
        assert site.finance.post(f"/v1/subscription-imports/{wrong}/undo", note="Wrong file")["billed"] == 1
        assert reversals(site) == [("proposed", "import_undone")]


@pytest.mark.only_on("sqlite")
def test_an_import_lists_other_prices_and_doubts(site):
    import_members(site)
    assert "pays 99.00 NOK monthly here and 129.00 NOK monthly" in import_members(site, row(price="129.00"))
    assert "--add-similar" in import_members(site, row(description="Avisen"))
    assert import_members(site, row(description="Avisen"), options=["--add-similar"]).startswith("new: 1\n")


@pytest.mark.only_on("sqlite")
def test_an_old_file_with_a_longer_name_does_not_bring_back_what_was_stopped(site):
    bind_paper(site)
    text(site, "AVIS")
    text(site, "STOPP AVIS")
    printed = import_members(site, row(description="Nettavisen digital"))
    assert printed.startswith("new: 0\n") and "--add-similar" in printed

    printed = import_members(site, row(description="Magasinet"))
    assert printed.startswith("new: 1\n") and "has stopped Nettavisen. Check that" in printed


@pytest.mark.only_on("sqlite")
def test_an_import_can_leave_out_consents_that_the_gateway_does_not_know(site):
    site.sandbox.target365.consents.add((OTHER, "c1"))
    asking = {"headings": f"{HEADINGS},consent_id", "options": ["--check-consents"]}
    assert "knows no consent c1" in import_members(site, f"{row()},c1", f"{row(OTHER)},c1", **asking)
    assert [one["msisdn"] for one in live(site)] == [OTHER]


def test_an_undo_does_not_count_a_charge_whose_refund_is_on_its_way(site):
    wrong = import_id(import_members(site, row(), row(OTHER, price="79.00"), options=["--gateway", "link"]))
    site.bill_on("2027-01-15")
    (refunded,) = site.finance.all("/v1/payments", msisdn=OTHER)
    site.finance.post(f"/v1/payments/{refunded['id']}/reversal", note="Wrong price")
    site.pass_time(2)
    printed = site.command("subscriptions", "undo-import", wrong, "--note", "Wrong file").stdout
    assert "reversal: 1, for 99.00 NOK" in printed
    assert reversals(site) == [("manual", "requested"), ("proposed", "import_undone")]
