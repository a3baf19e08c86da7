"""The simulation against vendors that break what docs/assumptions.md says of them.

A run has at most one switch for each vendor, so that no switch hides another.
"""

from contextlib import suppress
from datetime import time, timedelta
from itertools import zip_longest

import pytest

from billing.errors import GatewayUnavailable
from billing.payments.calls import charge_of
from billing.payments.steps import FINAL_WORD_WITHIN
from billing.payments.tables import Payment
from reconciler.polling import check_due_payments
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from sandbox.switches import Switch
from tests.simulation import auditor, auditor_of_subscriptions
from tests.simulation.catalogue import CLUB
from tests.simulation.market import ORDER_WORD, SINGLE_PAGE
from tests.simulation.records import Records, moment
from tests.simulation.run import Run, no_exception_logged
from tests.support.site import HOUR, PAYMENT
from tests.support.switches import ACCOUNT_OF, NEED_A_STATEMENT

pytestmark = pytest.mark.only_on("sqlite")
BY_ACCOUNT = [[s for s in Switch if ACCOUNT_OF[s] == name] for name in dict.fromkeys(ACCOUNT_OF.values())]
RUNS = [list(filter(None, together)) for together in zip_longest(*BY_ACCOUNT)]
FATES = (
    *(Fate.BILLED, Fate.NO_FUNDS, Fate.BILLED_NOT_DELIVERED, Fate.DELIVERED_NOT_BILLED),
    *(Fate.CONTRADICTORY, Fate.UNLISTED_CODE, Fate.OVER_QUOTA),
)
LONG_TEXT = "Takk for gaven! " * 11
ALWAYS = (
    auditor.nobody_is_refunded_twice,
    auditor.the_ledger_balances,
    auditor_of_subscriptions.nothing_goes_out_once_canceled_or_paused,
    auditor_of_subscriptions.no_confirmation_is_untrue,
)


def number(run, gateway, fate=None, fault=None):
    msisdn = run.market.new_number(gateway)
    run.scene.world.subscribers.fates[msisdn] = fate or Fate.BILLED
    run.scene.world.faults.by_number[msisdn] = fault
    return msisdn


def pay(run, gateway, msisdn, **fields):
    return run.scene.shop.post(
        "/v1/payments",
        run.scene.site.runtime.new_id(),
        **PAYMENT | fields | {"gateway": gateway, "msisdn": msisdn},
    )


def notify(run, gateway, msisdn, **fields):
    key = run.scene.site.runtime.new_id()
    run.scene.shop.post("/v1/messages", key, gateway=gateway, msisdn=msisdn, text=LONG_TEXT, **fields)


def meet_every_assumption(run):
    """What a short run would leave to chance."""
    scene, market, site = run.scene, run.market, run.scene.site
    sms = {"method": "premium_sms", "text": LONG_TEXT}
    for gateway in ("strex", "link", "steam"):
        for fate in FATES:
            pay(run, gateway, number(run, gateway, fate), **sms)
        pay(run, gateway, number(run, gateway, fault=Fault.ERROR_AFTER_TAKING), **sms)
        run.members.subscribe(gateway, number(run, gateway, Fate.CONTRADICTORY), CLUB)
    refunded = [pay(run, "strex", number(run, "strex"), **fields) for fields in ({}, sms)]
    pay(run, "strex", number(run, "strex", Fate.NO_FUNDS))
    pay(run, "link", regular := number(run, "link"))
    market.confirm(pay(run, "strex", number(run, "strex"), method="otp")["id"], "0000")
    page = market.open_page(SINGLE_PAGE)
    scene.sandbox.target365.one_click.opened.add(page["id"])
    run.members.text_keyword("strex", number(run, "strex", Fate.REJECTS), CLUB)
    market.text("steam", number(run, "steam", fault=Fault.DOUBLED_INBOUND), ORDER_WORD)
    market.pay_by_sending(number(run, "steam", fault=Fault.DOUBLED_INBOUND))
    for gateway in ("strex", "steam", "nth", "nrs"):
        notify(run, gateway, number(run, gateway), validity_minutes=1440)
    notify(run, "nth", number(run, "nth", fault=Fault.ERROR_AFTER_TAKING))
    soon = (scene.clock.now() + timedelta(seconds=1)).isoformat()
    for fate in (Fate.BILLED, Fate.REFUSED):
        notify(run, "strex", number(run, "strex", fate), send_at=soon)
    repeat_after_a_late_arrival(run)
    scene.pass_time(2, 10, 60, 10)
    market.pay_on_page(page, number(run, "strex"))
    pay(run, "link", regular)
    for payment in refunded:
        market.reverse(payment)
    scene.sandbox.target365.consents.add((regular, "club"))
    site.runtime.gateways["strex"].has_consent(regular, "club")
    with suppress(GatewayUnavailable):
        site.runtime.gateways["steam"].check_credentials()


def repeat_after_a_late_arrival(run):
    """An id is repeated only once the vendor has denied it, so the first post must arrive after that."""
    scene, site = run.scene, run.scene.site
    payment = pay(run, "strex", number(run, "strex", fault=Fault.LOST_REQUEST))
    with site.runtime.db.read() as tx:
        charge = charge_of(tx.get(Payment, payment["id"]))
    scene.pass_time(2, 10)
    scene.clock.advance(seconds=60)
    check_due_payments(site.runtime, site.runtime.gateways["strex"])
    site.runtime.gateways["strex"].charge([charge])


def wrong_and_in_no_case(records):
    """Yields (account, what is wrong) for each payment whose figure is not what really moved."""
    for payment_id in records.charges.keys() - records.payments.keys():
        yield None, f"no payment has the charge {payment_id}"
    for payment in records.payments.values():
        moved = len(records.charges_of(payment)), records.refunds[payment["id"]]
        booked = int(payment["status"] in auditor.CHARGED), int(payment["status"] == "reversed")
        is_awaited = any(
            row["status"] == "submitted" and moment(row["updated_at"]) > records.now - FINAL_WORD_WITHIN
            for row in records.reversals.get(payment["id"], [])
        )
        if moved != booked and not records.has_case(payment) and not is_awaited:
            yield (
                payment["gateway"],
                f"{payment['id']} is {payment['status']}: (charges, refunds) are {moved}",
            )


def charged_twice(records):
    for payment_id, charges in records.charges.items():
        if len(charges) > 1:
            yield records.payments[payment_id]["gateway"]


@pytest.mark.parametrize("switches", RUNS, ids="+".join)
def test_a_wrong_assumption_gives_a_case_and_never_a_silent_loss(set_scene, switches):
    accounts = {name: {"connections": 1} for name in ACCOUNT_OF.values()} | {"rival-strex": None}
    if Switch.NEWER_NAMES_DIFFER in switches:
        accounts["nrs"]["api_path"] = "/api/rest/sms"
    scene = set_scene(RUNS.index(switches), settings={"merchants": {"rival": None}, "gateways": accounts})
    run = Run(scene)
    scene.world.switches.on = set(switches)
    scene.sandbox.link.gate.format = "form"

    with no_exception_logged():
        meet_every_assumption(run)
        run.weather.worsen(crash_rate=0.01, stall_rate=0.002, fault_rate=0.05)
        for day in (0, 1, 8):
            run.go_to(day, time(11))
            for _ in range(10):
                run.act()
            scene.pass_time(0, 2, 10, 60, 720)
        run.weather.clear()
        scene.clear_agenda()
        run.go_to(12, time(21))
        scene.pass_time(0, 10, 2 * HOUR)
        before = Records(run)
        assert run.finance.import_statements()
        after = Records(run)

    assert set(scene.world.switches.used) == set(switches)
    # Where the manual says that only a statement shows it, that must be so, and the statement must show it.
    unseen = list(wrong_and_in_no_case(before))
    assert {account for account, _ in unseen} == {ACCOUNT_OF[s] for s in switches if s in NEED_A_STATEMENT}, (
        unseen
    )
    assert list(wrong_and_in_no_case(after)) == []
    twice = {ACCOUNT_OF[s] for s in switches if s in (Switch.REPEAT_IS_CHARGED, Switch.EVERY_PART_IS_PRICED)}
    assert set(charged_twice(after)) == twice
    checks = [*ALWAYS, auditor_of_subscriptions.no_money_is_kept_after_a_stop]
    checks += [] if twice else [auditor_of_subscriptions.no_day_is_paid_twice]
    assert scene.process.server_errors + auditor.audit(after, checks) == []
