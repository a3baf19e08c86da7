"""A paywall's question, among subscribers who have each paid for a year of renewals."""

import itertools
import random
from contextlib import closing
from datetime import timedelta

import sqlalchemy as sa

from benchmarks import billing_runs, history, samples
from benchmarks.measuring import Work, apart, expect, medians_in_turn
from benchmarks.results import Result
from benchmarks.sites import ACCOUNT, Site, Sites
from billing.facts import Billing, Observation, Source
from billing.keys.access import create_key
from billing.keys.tables import Role
from billing.payments.intents import SEND_WITHIN
from billing.payments.steps import move
from billing.payments.tables import Payment, PaymentStatus, Step
from billing.payments.transitions import apply_evidence
from billing.subscriptions import renewals
from billing.subscriptions.tables import Subscription
from service.app import create_app
from service.startup import tune_process

_DAYS = [samples.START + timedelta(days=31 * month) for month in range(12)]
"""One in each monthly period."""
_BILLED = Observation(Source.REPORT, Billing.BILLED)


def run(sites: Sites, scale: float) -> Result:
    count = max(20, round(2000 * scale))
    with sites.new() as small, sites.new() as large:
        apart(_fill, small, count)
        apart(_fill, large, 10 * count)
        many, few = apart(_compare, large, small)
    return Result("A number's access, at 10 times the size", many, few, "ms", at_most=1.3)


def _fill(site: Site, count: int) -> None:
    tune_process()
    billing_runs.subscribe(site, count, _DAYS[0])
    with closing(site.open(_DAYS[0])) as runtime:
        gateway = runtime.gateways[ACCOUNT]
        for now, _ in itertools.product(_DAYS, range(0, count, renewals.BATCH_SIZE)):
            runtime.clock.wait_until(now)
            with runtime.db.write() as tx:
                due = renewals.claim_due_subscriptions(tx, gateway, now, renewals.BATCH_SIZE)
                renewals.queue_renewals(
                    runtime, tx, due, renewals.new_run(runtime, gateway), now + SEND_WITHIN
                )
                queued = tx.all(Payment, Payment.c.gateway == ACCOUNT, renewals.IS_QUEUED, lock=True)
                for payment in queued:
                    move(payment, Step.DONE)
                apply_evidence(runtime, tx, [(payment, [_BILLED]) for payment in queued])
        with runtime.db.read() as tx:
            expect(
                "renewals billed",
                tx.count(Payment, Payment.c.status == PaymentStatus.BILLED),
                count * len(_DAYS),
            )
        history.analyze(runtime)


def _compare(*sites: Site) -> list[float]:
    return medians_in_turn([_ask(site) for site in sites], 200)


def _ask(site: Site) -> Work:
    runtime = site.open(_DAYS[-1])
    client = create_app(runtime).test_client()
    headers = {"Authorization": f"Bearer {create_key(runtime, Role.MERCHANT, 'acme')}"}
    with runtime.db.read() as tx:
        numbers = list(tx.execute(sa.select(Subscription.c.msisdn)).scalars())
    chance = random.Random(1)

    def ask() -> None:
        answer = client.get(f"/v1/subscribers/{chance.choice(numbers)}/access", headers=headers).get_json()
        expect("access", [service["has_access"] for service in answer["data"]], [True])

    return ask
