from collections.abc import Iterator
from functools import partial

from billing.runtime import Runtime
from reconciler.statements.store.batches import finish_stopped_imports
from service.jobs import Job


def list_jobs(runtime: Runtime) -> Iterator[Job]:
    yield Job("stopped imports", partial(finish_stopped_imports, runtime), every_seconds=10)
