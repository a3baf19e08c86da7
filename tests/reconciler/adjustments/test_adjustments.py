import pytest

from billing.facts import Billing, Delivery
from billing.keys.tables import Role
from tests.support.books import (
    FEBRUARY,
    VAT,
    adjust,
    csv_rows,
    go_to,
    hear,
    settlement,
    unanswered,
    with_fees,
    workbook,
)
from tests.support.site import at_once, merged
from tests.support.statements import case_kinds, imported, line


def owed(site, *days):
    return sum(row["closing"] for row in settlement(site, *days)["roll_forward"])


def undo(client, adjustment):
    return client.request("POST", f"/v1/adjustments/{adjustment['id']}/undo", json={"note": "Wrong"})


def ask_for_reversal(site, payment):
    return site.finance.request("POST", f"/v1/payments/{payment['id']}/reversal", json={})


@pytest.mark.parametrize(
    ("kind", "effect", "account"),
    [("opening_balance", 500, "2050"), ("fee_difference", -500, "7770"), ("write_off", -500, "7830")],
)
def test_an_adjustment_moves_what_is_owed_once_and_can_be_undone(site, kind, effect, account):
    assert (adjust(site, kind, 500, dry_run=True).json()["id"], owed(site)) == (None, 0)
    made, again = (adjust(site, kind, 500).json() for _ in range(2))
    assert (again["id"], owed(site), settlement(site)["totals"]) == (made["id"], effect, [])
    assert {row["account"] for row in csv_rows(site.finance, "journal")} == {"1500", account}
    assert adjust(site, kind, 501, reference=made["reference"]).status_code == 409
    assert workbook(site.finance)["Adjustments"].max_row == 2

    go_to(site, 2027, 2, 1, 9)
    site.finance.post("/v1/periods/2027-01/close")
    assert undo(site.finance, made).ok and undo(site.finance, made).ok
    assert (owed(site), owed(site, FEBRUARY), site.ledger_problems()) == (effect, 0, [])


def test_goodwill_never_gives_back_more_than_was_paid(start):
    site = start(VAT)
    payment = site.billed(amount=4900)
    answers = at_once(4, lambda n: adjust(site, "goodwill", 1633, payment, reference=f"G{n}").status_code)
    assert sorted(answers) == [201, 201, 201, 422]
    assert ask_for_reversal(site, payment).json()["code"] == "partly_refunded"
    assert adjust(site, "goodwill", 1, payment).ok
    assert (site.totals()["vat"], owed(site), site.ledger_problems()) == (0, 4900, [])

    for made in site.finance.all("/v1/adjustments"):
        undo(site.finance, made)
    assert site.totals()["vat"] == 980
    assert ask_for_reversal(site, payment).ok
    assert adjust(site, "goodwill", 1, payment).json()["code"] == "reversal_under_way"


def test_a_reversal_after_goodwill_is_never_automatic_and_one_by_the_gateway_opens_a_case(start):
    site = start({"merchants": {"acme": {"auto_reverse_up_to": 10000}}})
    payment = unanswered(site, text="Takk")
    hear(site, payment)
    adjust(site, "goodwill", 1000, payment)
    hear(site, payment, Billing.SILENT, delivery=Delivery.NOT_DELIVERED)
    (reversal,) = site.finance.all("/v1/reversals", status="proposed")
    assert site.finance.request("POST", f"/v1/reversals/{reversal['id']}/approve", json={}).status_code == 409
    hear(site, payment, Billing.REVERSED)
    (case,) = site.open_cases()
    assert "more than they paid" in case["detail"]


def test_a_large_adjustment_and_its_undo_take_two_people(start):
    site = start({"second_approval_above": 1000})
    other, made = site.client(Role.FINANCE, name="Controller"), adjust(site, "write_off", -1001).json()
    path = f"/v1/adjustments/{made['id']}/approve"
    assert site.finance.request("POST", path, json={}).json()["code"] == "second_person_needed"
    assert (made["status"], owed(site)) == ("proposed", 0)
    assert (other.post(path)["status"], other.post(path)["status"], owed(site)) == ("booked", "booked", 1001)
    assert (undo(other, made).json()["status"], undo(other, made).status_code) == ("booked", 409)
    assert (undo(site.finance, made).json()["status"], owed(site), site.ledger_problems()) == (
        "undone",
        0,
        [],
    )


def test_the_commands_record_list_and_undo(site):
    record = ("adjustments", "record", "--gateway", "strex", "--kind", "fee_difference", "--note", "Rounding")
    assert "two decimals" in site.command(*record, "--amount", "12").stderr
    assert "Dry run" in site.command(*record, "--amount", "-0.12", "--dry-run").stdout
    site.command(*record, "--amount", "-0,12")
    (made,) = site.finance.all("/v1/adjustments")
    assert made["amount"] == -12 and made["id"] in site.command("adjustments", "list").stdout
    assert "undone" in site.command("adjustments", "undo", made["id"], "--note", "Wrong").stdout


def test_a_refund_from_our_own_bank_leaves_what_the_gateway_owes(start):
    site = start(merged(VAT, with_fees({"percent": 10, "returned_on_reversal": True})))
    payment = site.billed(gateway="link")
    path = f"/v1/reversals/{ask_for_reversal(site, payment).json()['id']}"
    site.pass_time(2)
    assert site.finance.post(f"{path}/complete", reference="B1", paid_from="bank")["paid_from"] == "bank"
    imported(site, line(payment), gateway="link")
    book = workbook(site.finance)
    assert [book[name]["A2"].value for name in ("Statement differences", "Timing")] == ["None", "None"]
    assert (owed(site), site.totals()["reversed"], site.totals()["vat"], site.ledger_problems()) == (
        4410,
        4900,
        0,
        [],
    )

    site.finance.post(f"{path}/undo", note="Not paid")
    assert (owed(site), site.totals()["reversed"], site.ledger_problems()) == (4410, 0, [])
    site.finance.post(f"{path}/complete", reference="B2", paid_from="bank")
    imported(site, line(payment, amount=-4900), gateway="link")
    assert case_kinds(site) == ["status_mismatch"]
    assert "refunded twice" in site.open_cases()[0]["detail"]
    assert (
        site.finance.request("POST", f"{path}/undo", json={"note": "No"}).json()["code"] == "reversal_proven"
    )
