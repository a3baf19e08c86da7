"""A month of finished payments, settled by the service's own code."""

import random
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import partial

from benchmarks import samples
from benchmarks.sites import Site
from billing.chunks import in_chunks
from billing.facts import Billing, Delivery, FailureCode, Observation, Source
from billing.payments.steps import move
from billing.payments.tables import Payment, Step
from billing.payments.transitions import apply_evidence
from billing.runtime import Runtime
from service.startup import tune_process

BATCH = 1000
LENGTH = timedelta(days=29)
END = samples.START + LENGTH
_BATCHES_A_COMMIT = 50
_CACHE_KB = 500_000
"""Filling is not measured, so it may spare the disk: each batch writes all over the index of numbers."""
_ACCEPTED = Observation(Source.SUBMIT, Billing.PENDING, code="HTTP 201")
_report = partial(Observation, Source.REPORT)
_ENDINGS = {
    _report(Billing.BILLED, Delivery.DELIVERED): 947,
    _report(Billing.NOT_BILLED, Delivery.NOT_DELIVERED, FailureCode.INSUFFICIENT_FUNDS): 50,
    _report(Billing.BILLED, Delivery.NOT_DELIVERED): 2,
    _report(Billing.UNKNOWN): 1,
}
"""Of each thousand. Nobody works off the reversals and cases, so they grow with the payments."""


def fill(site: Site, count: int) -> None:
    tune_process()
    chance = random.Random(1)
    endings = [
        replace(ending, operator=chance.choice(samples.OPERATORS))
        for ending, share in _ENDINGS.items()
        for _ in range(share)
    ]
    with closing(site.open(samples.START)) as runtime:
        for starts in in_chunks(range(0, count, BATCH), _BATCHES_A_COMMIT):
            with runtime.db.write() as tx:
                if not tx.is_postgresql:
                    tx.driver.execute(f"PRAGMA cache_size=-{_CACHE_KB}")
                for done in starts:
                    runtime.clock.wait_until(samples.START + LENGTH * (done / count))
                    payments = [samples.premium_sms(runtime, chance) for _ in range(BATCH)]
                    for payment in payments:
                        move(payment, Step.DONE)
                    chance.shuffle(endings)
                    tx.insert(Payment, payments)
                    apply_evidence(
                        runtime,
                        tx,
                        [(row, [_ACCEPTED, end]) for row, end in zip(payments, endings, strict=True)],
                    )
        analyze(runtime)


def analyze(runtime: Runtime) -> None:
    """Autovacuum would have done this during a real month."""
    if runtime.db.path is None:
        with runtime.db.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("VACUUM ANALYZE")
