from collections.abc import Iterator
from functools import partial

from billing.runtime import Runtime
from billing.webhooks.delivery import deliver_events
from service.jobs import Job


def list_jobs(runtime: Runtime) -> Iterator[Job]:
    for name, merchant in runtime.settings.merchants.items():
        if merchant.webhook_url:
            # The prefix keeps the lane apart from that of an account with the merchant's name.
            yield Job("webhook attempts", partial(deliver_events, runtime, name), f"webhooks:{name}")
