from collections.abc import Iterator
from functools import partial

from billing.payments.charging import send_due_payments
from billing.reversals.sending import send_reversals
from billing.runtime import Runtime
from reconciler.inbox.processing import process_inbox
from reconciler.polling import check_due_payments
from service.jobs import Job


def list_jobs(runtime: Runtime) -> Iterator[Job]:
    yield Job("callbacks", partial(process_inbox, runtime), every_seconds=0.5)
    for name, gateway in runtime.gateways.items():
        if gateway.capabilities.methods:
            yield Job("charge calls", partial(send_due_payments, runtime, gateway), name)
            yield Job("payment checks", partial(check_due_payments, runtime, gateway), name)
            yield Job("reversal checks", partial(send_reversals, runtime, gateway), name)
