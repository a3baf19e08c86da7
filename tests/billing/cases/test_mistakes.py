from datetime import timedelta

import pytest

from billing.facts import Billing
from billing.reversals.sending import send_reversals
from tests.support import books
from tests.support.site import DAY, START
from tests.support.statements import case_kinds, imported, line, undo


def decide(site, outcome):
    (case,) = site.open_cases()
    return site.finance.post(f"/v1/cases/{case['id']}/resolve", note="Asked them", outcome=outcome)


def booked_on(site, day):
    return (site.totals(first_day=day, last_day=day) or {"gross": 0})["gross"]


@pytest.mark.parametrize("outcome", ["billed", "not_billed"])
def test_a_decision_is_undone_and_can_be_made_again(site, outcome):
    payment = books.unknown(site)
    case = decide(site, outcome)
    decided = site.reread(payment)["status"]
    for _ in range(2):
        assert site.finance.post(f"/v1/cases/{case['id']}/undo", note="Wrong one")["status"] == "open"
    assert (site.reread(payment)["status"], site.ledger_problems()) == ("unknown", [])
    decide(site, outcome)
    assert (site.reread(payment)["status"], site.ledger_problems()) == (decided, [])


def test_undoing_not_billed_puts_the_charge_back_where_it_was_taken(site):
    payment = site.billed()
    books.hear(site, payment, Billing.NOT_BILLED)
    site.pass_time(DAY)
    case = decide(site, "not_billed")
    site.pass_time(DAY)
    site.finance.post(f"/v1/cases/{case['id']}/undo", note="Wrong one")
    assert [booked_on(site, f"2027-01-{day}") for day in (11, 12, 13)] == [4900, 0, 0]
    assert case_kinds(site) == ["conflicting_evidence"]


def test_a_plain_resolution_is_undone_unless_its_statement_is(site):
    statement = imported(site, line(id="stray"))
    path = f"/v1/cases/{site.open_cases()[0]['id']}/undo"
    assert site.finance.request("POST", path, json={"note": "No"}).json()["code"] == "nothing_to_undo"
    decide(site, None)
    assert site.finance.post(path, note="No")["status"] == "open"
    decide(site, None)
    undo(site, statement)
    assert site.finance.post(path, note="No")["status"] == "resolved"


def test_a_refund_booked_by_hand_is_undone_but_not_one_that_the_gateway_proves(site):
    payment = site.billed(gateway="link")
    reversal = site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    path = f"/v1/reversals/{reversal['id']}"
    site.pass_time(2)
    for _ in range(2):
        assert site.finance.post(f"{path}/complete", reference="KID 1")["status"] == "completed"
        assert site.finance.post(f"{path}/undo", note="Not paid")["status"] == "manual"
    assert (site.totals()["reversed"], site.ledger_problems()) == (0, [])
    books.hear(site, payment, Billing.REVERSED)
    assert site.finance.request("POST", f"{path}/undo", json={"note": "No"}).status_code == 409


def test_the_proof_of_a_reversal_outranks_a_decision(site, monkeypatch):
    payment = site.billed()
    books.hear(site, payment, Billing.NOT_BILLED)
    reversal = site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    with monkeypatch.context() as slow:
        slow.setattr(site.runtime.gateways["strex"], "find_reversal", lambda _: None)
        send_reversals(site.runtime, site.runtime.gateways["strex"])
    assert site.finance.get(f"/v1/reversals/{reversal['id']}")["status"] == "submitted"
    decide(site, "not_billed")
    site.pass_time(1, 3, 15)
    assert site.finance.get(f"/v1/reversals/{reversal['id']}")["status"] == "completed"
    assert (site.reread(payment)["status"], site.moved(payment)) == ("reversed", [4900, -4900])
    assert (case_kinds(site), site.totals()["net"], site.ledger_problems()) == ([], 0, [])


@pytest.mark.parametrize(("hours", "day"), [(-12, 11), (24, 12), (72, 13)])
def test_a_gateways_time_counts_only_between_the_payment_and_its_report(site, hours, day):
    payment = books.unanswered(site)
    site.pass_time(2 * DAY)
    books.hear(site, payment, occurred_at=START + timedelta(hours=hours))
    assert booked_on(site, f"2027-01-{day}") == 4900


@pytest.mark.parametrize("by", ["id", "number"])
def test_another_merchants_statement_shows_in_no_case_or_report_and_names_its_account(site, by):
    payment = site.billed()
    theirs = line(payment) if by == "id" else line(msisdn=payment["msisdn"])
    result = imported(site, theirs, line(id="unknown-to-both"), gateway="rival-strex")
    assert (result["fits_gateway"], result["other_accounts"]) == ("strex", {"strex": 1})
    seen = str([site.rival.all("/v1/cases"), *(list(sheet.values) for sheet in books.workbook(site.rival))])
    assert [
        word for word in (payment["id"], "unknown-to-both", "49.00", "jan.csv", "'strex") if word in seen
    ] == []
    assert imported(site, theirs)["fits_gateway"] is None


def test_a_renewal_that_is_decided_not_billed_during_its_refund_is_not_charged_again(site, monkeypatch):
    subscription = site.subscribe()
    site.bill_on("2027-01-11")
    (payment,) = site.payments_of(subscription)
    books.hear(site, payment, Billing.NOT_BILLED)
    site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    with monkeypatch.context() as slow:
        slow.setattr(site.runtime.gateways["strex"], "find_reversal", lambda _: None)
        send_reversals(site.runtime, site.runtime.gateways["strex"])
    decide(site, "not_billed")
    for day in (12, 14, 20):
        site.bill_on(f"2027-01-{day}")
    assert [payment["status"] for payment in site.payments_of(subscription)] == ["reversed"]
