import pytest

from billing.cases.tables import Decision
from tests.support.books import FEBRUARY, PAYOUT, go_to, reverse, settlement, with_fees
from tests.support.site import at_once

RECORD = ("payouts", "record", "--gateway", "strex", "--day", "2027-01-11", "--reference", "KID 001")


def owed(site, *days):
    figures = ("opening", "gross", "reversed", "fees", "payouts", "closing")
    rows = settlement(site, *days)["roll_forward"]
    return {(row["gateway"], row["currency"]): tuple(row[name] for name in figures) for row in rows}


def test_the_receivable_rolls_forward_for_each_account_and_currency(start):
    site = start(with_fees({"fixed": 100}))
    site.billed()
    reverse(site, site.billed(amount=1000))
    site.billed(gateway="link", currency="SEK", msisdn="+46701234567", amount=700, text="Tack")
    site.finance.post("/v1/payouts", **PAYOUT)
    go_to(site, 2027, 2, 5)
    site.finance.post("/v1/payouts", **PAYOUT | {"day": "2027-02-04", "amount": 1700, "reference": "KID 002"})
    assert owed(site) == {
        ("strex", "NOK"): (0, 5900, 1000, 200, 3000, 1700),
        ("link", "SEK"): (0, 700, 0, 100, 0, 600),
    }
    assert owed(site, FEBRUARY) == {
        ("strex", "NOK"): (1700, 0, 0, 0, 1700, 0),
        ("link", "SEK"): (600, 0, 0, 0, 0, 600),
    }
    assert settlement(site, FEBRUARY)["totals"] == []
    assert site.ledger_problems() == []


def test_a_payout_recorded_many_times_at_once_is_booked_once(site):
    finance = site.finance
    assert len(set(at_once(6, lambda _: finance.post("/v1/payouts", **PAYOUT)["id"]))) == 1
    assert owed(site)["strex", "NOK"] == (0, 0, 0, 0, 3000, -3000)


def test_a_wrong_payout_is_undone_once_and_its_reference_can_be_used_again(site):
    wrong = site.finance.post("/v1/payouts", **PAYOUT, note="From the bank statement")
    right = PAYOUT | {"amount": 300}
    refusal = site.finance.request("POST", "/v1/payouts", json=right)
    assert (refusal.status_code, refusal.json()["code"]) == (409, "payout_reference_reused")

    at_once(4, lambda _: site.finance.post(f"/v1/payouts/{wrong['id']}/undo", note="One zero too many"))
    site.finance.post("/v1/payouts", **right)
    assert owed(site)["strex", "NOK"][-1] == -300
    assert len(site.finance.all("/v1/payouts", gateway="strex", day="2027-01-11")) == 2
    assert site.finance.get(f"/v1/payouts/{wrong['id']}")["undone_by"].startswith("Finance")
    with site.runtime.db.read() as tx:
        decisions = tx.all(Decision, Decision.c.object_id == wrong["id"], order_by=[Decision.c.id])
    assert [(row.action, row.note) for row in decisions] == [
        ("record", "From the bank statement"),
        ("undo", "One zero too many"),
    ]
    assert site.ledger_problems() == []


@pytest.mark.only_on("sqlite")
def test_a_bad_payout_is_refused_by_its_field_and_nothing_is_stored(site):
    bad = {
        "amount": [0, 30.0, True, "3000"],
        "day": ["2027-01-12", "0027-01-11", "11.01.2027", "2027-02-30", 1799625600],
        "gateway": ["strix"],
        "currency": ["EUR"],
        "reference": [" "],
    }
    for field, values in bad.items():
        for value in values:
            response = site.finance.request("POST", "/v1/payouts", json=PAYOUT | {field: value})
            assert (response.status_code, response.json()["errors"][0]["field"]) == (422, field)
    assert site.shop.request("POST", "/v1/payouts", json=PAYOUT).status_code == 403
    assert site.finance.request("POST", "/v1/payouts/none/undo", json={"note": "x"}).status_code == 404
    assert site.finance.all("/v1/payouts") == []


@pytest.mark.only_on("sqlite")
def test_an_account_that_left_the_configuration_can_still_pay_out(site):
    site.billed()
    del site.runtime.gateways["strex"], site.runtime.settings.gateways["strex"]
    site.finance.post("/v1/payouts", **PAYOUT)
    assert settlement(site, gateway="strex")["roll_forward"][0]["closing"] == 1900


@pytest.mark.only_on("sqlite")
def test_the_command_takes_an_amount_as_the_bank_writes_it(site):
    for amount in ("12 500,50", "12500.50"):
        assert "12,500.50 NOK" in site.command(*RECORD, "--amount", amount).stdout
    for amount in ("12500", "12,500", "-1", "0.00"):
        result = site.command(*RECORD, "--amount", amount)
        assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
        assert "amount" in result.stderr
    (payout,) = site.finance.all("/v1/payouts")
    assert payout["amount"] == 1_250_050
    assert site.command("payouts", "undo", payout["id"], "--note", "Wrong account").exit_code == 0
    assert "undone" in site.command("payouts", "list").stdout
