"""A site in which something waits in every way that it can."""

from billing.cases.desk import new_case, open_cases
from billing.cases.tables import CaseKind
from billing.facts import Billing
from billing.keys.tables import Role
from billing.reversals.tables import ReversalStatus
from sandbox.subscribers import Fate
from tests.support.bank import camt, entry, import_bank_file
from tests.support.books import VAT, adjust, go_to, hear, reconfigure, reverse, unanswered, unknown
from tests.support.holds import hold, release
from tests.support.members import PAPER, act, on_plan, text
from tests.support.moving import adopted, observing, theirs
from tests.support.populated import populate
from tests.support.site import NUMBER, merged, number_with
from tests.support.statements import imported, line

SETTINGS = merged(observing("2027-06-01", "rival-strex"), {"second_approval_above": 10_000})


def leave_everything_waiting(site):
    """For a site with SETTINGS. January is closed, and February has begun. Returns the ids of `populate`."""
    reconfigure(site, VAT)
    ids, finance, support = populate(site), site.finance, site.client(Role.SUPPORT, name="Øystein")

    def ask(client, payment):
        return client.post(f"/v1/payments/{payment['id']}/reversal", note="A child did it")

    mispriced, failed = site.billed(), site.pay(msisdn=number_with(Fate.NO_FUNDS))
    hear(site, mispriced, amount=5000, code="priced")
    hear(site, mispriced, Billing.NOT_BILLED)
    refunded = site.billed()
    reverse(site, refunded)
    ask(support, site.billed())
    ask(finance, site.billed(amount=20_000))
    ask(finance, site.billed(gateway="link"))
    finance.post(f"/v1/reversals/{ask(support, site.billed())['id']}/dismiss", note="It stands")
    for _ in range(2):
        site.billed(amount=6000, msisdn="+4791000007")
    finance.post("/v1/reversals/bulk", filter={"msisdn": "+4791000007"}, note="Wrong", expected_count=2)
    imported(
        site, line(mispriced, amount=5100), line(id="stray"), line(failed), line(refunded), line(refunded)
    )
    adopted(site, theirs(), gateway="rival-strex")
    site.rival.post(
        "/v1/subscriptions", **PAPER, msisdn=NUMBER, consent="existing", next_charge_on="2027-01-20"
    )
    text(site, "Ikke mer takk")
    act(site, on_plan(site, msisdn="+4791000002", next_charge_on="2027-03-01"), "pause")
    on_plan(site, msisdn=number_with(Fate.NO_FUNDS), next_charge_on="2027-01-11")
    site.shop.post("/v1/plans/avis/prices", amount=12_000, starts_on="2027-06-01")
    site.bill_on("2027-01-11", 11)
    unknown(site)

    go_to(site, 2027, 2, 2, 9)
    finance.post("/v1/periods/2027-01/close", note="Done")
    adjust(site, "write_off", 100, day="2027-01-20").raise_for_status()
    for kind, payment in (("fee_difference", None), ("goodwill", site.billed(amount=30_000))):
        assert adjust(site, kind, 20_000, payment).json()["status"] == "proposed"
    import_bank_file(site, camt(entry(700, day="2027-02-01", reference="COLLECTED", way="DBIT")))
    release(finance, hold(finance, gateway="link"))
    hold(site.shop, plan="avis")
    unanswered(site)
    site.pay(method="otp")
    submitted, approved = site.billed(), site.billed()
    ask(finance, submitted)
    site.world.outages.add("target365")
    site.pass_time(1)
    ask(finance, approved)

    # The kinds that take a long story to come by are only shown, so a bare case of each will do.
    absent = set(CaseKind) - {case["kind"] for case in site.open_cases()}
    of_acme = {"merchant": "acme", "gateway": "strex"}
    with site.runtime.db.write() as tx:
        open_cases(tx, [new_case(site.runtime, kind, "callback:0", "Odd", **of_acme) for kind in absent])

    assert {row["status"] for row in finance.all("/v1/reversals")} == set(ReversalStatus)
    assert min(row["amount"] for row in finance.all("/v1/payouts")) < 0
    return ids
