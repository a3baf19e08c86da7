from collections.abc import Iterator
from functools import partial

from billing.runtime import Runtime
from service.console.uploads import discard_expired
from service.jobs import Job
from service.privacy.retention import clear_old_callbacks, clear_old_texts

_EVERY_SECONDS = 6 * 3600


def list_jobs(runtime: Runtime) -> Iterator[Job]:
    yield Job("uploads discarded", partial(discard_expired, runtime), every_seconds=60)
    retention = runtime.settings.retention
    for name, clear, days in (
        ("callbacks cleared", clear_old_callbacks, retention.callback_days),
        ("texts cleared", clear_old_texts, retention.text_days),
    ):
        if days:
            yield Job(name, partial(clear, runtime, days), every_seconds=_EVERY_SECONDS)
