import pytest

from billing.payments.steps import move
from billing.payments.tables import Payment, Step
from tests.support.moving import adopted, external, telling, theirs, told
from tests.support.site import DAY, HOUR, NUMBER, PAYMENT, at_once
from tests.support.statements import counts, imported


def charged_by_other_code(site, **fields):
    """`rival` has its own credentials to the very account that `acme` uses at Target365."""
    return site.rival.post("/v1/payments", **PAYMENT | {"amount": 9900} | fields)["id"]


def report(site, ref, status="Ok", detail="Delivered"):
    body = {"transactionId": ref, "statusCode": status, "detailedStatusCode": detail, "billed": True}
    assert site.call_back("strex", json=body | {"delivered": True}).status_code == 200


@pytest.mark.parametrize("how", [{}, {"method": "premium_sms", "text": "Takk"}])
def test_a_poll_settles_it_and_it_is_booked_and_can_be_reversed(site, how):
    ref = charged_by_other_code(site, **how)
    payment = told(site, ref)
    assert (payment["status"], payment["gateway_ref"]) == ("pending", ref)
    site.pass_time(2, 60, 600)
    assert site.reread(payment)["status"] == "billed"

    site.shop.post(f"/v1/payments/{payment['id']}/reversal")
    site.pass_time(1, 3, 15, 60)
    assert site.reread(payment)["status"] == "reversed"
    assert [booking.amount for booking in site.world.books] == [9900, -9900]
    assert site.ledger_problems() == []


@pytest.mark.parametrize("gateway", ["strex", "link", "steam"])
def test_one_that_the_vendor_never_heard_of_is_never_sent_and_never_called_failed(site, gateway):
    payment = told(site, gateway=gateway, msisdn="+358401234567" if gateway == "steam" else NUMBER)
    site.pass_time(2, 60, 600, HOUR, DAY, DAY, DAY, DAY, 40 * DAY)
    assert (site.reread(payment)["status"], site.world.books) == ("unknown", [])
    assert not any(site.world.subscribers.phones.values())


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("step", sorted(set(Step) - {Step.WATCH, Step.DONE}))
def test_no_code_can_queue_it(site, step):
    payment = told(site)
    with site.runtime.db.read() as tx, pytest.raises(ValueError, match="can never be sent"):
        move(tx.get(Payment, payment["id"]), step)


@pytest.mark.parametrize("report_comes_first", [False, True])
def test_a_forwarded_report_is_matched_by_its_gateway_ref(site, report_comes_first):
    if report_comes_first:
        report(site, "Old-1")
        site.pass_time(1, 600, 2 * HOUR)
    payment = told(site, "Old-1")
    if not report_comes_first:
        report(site, "Old-1")
    site.pass_time(1)
    assert (site.reread(payment)["status"], site.open_cases()) == ("billed", [])


def test_one_gateway_ref_is_one_payment_whichever_way_comes_first(site):
    first = {answer["id"] for answer in at_once(4, lambda _: told(site, "old-1"))}
    assert counts(adopted(site, theirs("old-1"), theirs("old-2", msisdn="+4791000001"))) == {"matched": 2}
    second = told(site, "old-2", msisdn="+4791000001")
    assert [(row["id"], row["status"], row["description"]) for row in external(site, msisdn=NUMBER)] == [
        (*first, "billed", "Avis")
    ]
    assert (second["status"], second["description"], len(external(site))) == ("billed", "Avis", 2)
    assert site.totals()["gross"] == 2 * 9900


def test_a_statement_settles_it_without_adopt(site):
    payment = told(site, gateway="link")
    assert counts(imported(site, theirs(), gateway="link")) == {"matched": 1}
    assert site.reread(payment)["status"] == "billed"


def test_a_gateway_ref_cannot_name_another_charge(site):
    told(site)
    ours = site.billed()
    for ref, fields in [("old-1", {"amount": 100}), ("old-1", {"msisdn": "+4791000001"}), (ours["id"], {})]:
        assert telling(site, ref, **fields).json()["code"] == "gateway_ref_reused"
    assert len(external(site)) == 1


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"gateway_ref": None}, "gateway_ref"),
        ({"gateway_ref": "-old-1"}, "gateway_ref"),
        ({"gateway_ref": ".."}, "gateway_ref"),
        ({"msisdn": None}, "msisdn"),
        ({"text": "Hei"}, "text"),
        ({"sent_at": "2027-01-12T10:00:00Z"}, "sent_at"),
        ({"method": "direct", "product_category": 17}, "gateway_ref"),
    ],
)
def test_a_request_that_makes_no_sense_names_its_field(site, fields, field):
    answer = telling(site, **fields)
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, field)
    assert site.finance.all("/v1/payments") == []


@pytest.mark.parametrize(("number", "cases"), [(NUMBER, []), ("+4791000001", ["status_mismatch"])])
def test_a_poll_checks_the_number_that_it_was_told_with(site, number, cases):
    told(site, charged_by_other_code(site), msisdn=number)
    site.pass_time(2, 60, 600)
    assert [case["kind"] for case in site.open_cases()] == cases
