from collections.abc import Iterator
from functools import partial

from billing.gateways.protocol import AnyGateway
from billing.runtime import Runtime
from billing.subscriptions.consents import end_consents
from billing.subscriptions.runs import bill, new_run
from service.jobs import Job


def _bill(runtime: Runtime, gateway: AnyGateway) -> int:
    return bill(runtime, gateway, new_run(runtime, gateway))


def list_jobs(runtime: Runtime) -> Iterator[Job]:
    for name, gateway in runtime.gateways.items():
        if gateway.capabilities.methods:
            yield Job("renewals", partial(_bill, runtime, gateway), name, every_seconds=10, reconciles=False)
        if gateway.capabilities.keeps_consent:
            yield Job("consents ended", partial(end_consents, runtime, gateway), name)
