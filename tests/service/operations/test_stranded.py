from billing.reversals.sending import send_reversals
from sandbox.faults import Fault
from tests.support.site import DAY, number_with, open_site

WITHOUT_STREX = {"gateways": {"strex": None}, "merchants": {"acme": {"default_gateway": "link"}}}


def test_the_work_of_an_account_that_is_gone_is_handed_to_people(database_url, tmp_path):
    with open_site(database_url, tmp_path) as site:
        paid = [site.billed() for _ in range(3)]
        submitted = site.shop.post(f"/v1/payments/{paid[0]['id']}/reversal")
        site.runtime.gateways["strex"].find_reversal = lambda _: None
        send_reversals(site.runtime, site.runtime.gateways["strex"])
        approved = site.shop.post(f"/v1/payments/{paid[1]['id']}/reversal")
        in_doubt = site.pay(msisdn=number_with(Fault.LOST_REQUEST))
        unsent = site.pay(msisdn=number_with(Fault.THROTTLED))
        site.subscribe(next_charge_on="2027-01-12")
        stopped_at = site.clock.now()

    with open_site(database_url, tmp_path, WITHOUT_STREX, stopped_at, seed=1) as site:
        asked_later = site.shop.post(f"/v1/payments/{paid[2]['id']}/reversal")
        site.pass_time(1)
        manual = {row["id"]: row["detail"] for row in site.shop.all("/v1/reversals", status="manual")}
        assert manual.pop(submitted["id"]).endswith("ask it before refunding by hand.")
        assert manual == dict.fromkeys([approved["id"], asked_later["id"]], "strex is no longer configured.")
        assert [site.reread(payment)["status"] for payment in (in_doubt, unsent)] == ["pending"] * 2
        said = site.command("doctor").stdout
        assert "unfinished (2 in payments, 1 in subscriptions): put it back" in said
        assert "3 of strex must be refunded by hand" in said

        site.finance.post(f"/v1/reversals/{approved['id']}/complete", reference="bank 1")
        site.pass_time(900, 3 * DAY)
        statuses = [site.reread(payment)["status"] for payment in (paid[1], in_doubt, unsent)]
        assert statuses == ["reversed", "unknown", "failed"]
        assert [case["payment_id"] for case in site.open_cases()] == [in_doubt["id"]]
        assert 'billing_overdue_renewals{gateway="strex"} 1.0' in site.finance.request("GET", "/metrics").text
        assert site.ledger_problems() == []
