"""From the configuration to a runtime whose database is ready."""

import gc
import os
import sys
from contextlib import suppress

import structlog

from billing.errors import BillingError
from billing.runtime import Runtime
from billing.settings.file import load_settings
from billing.settings.service import Settings
from billing.store.schema import require_current_schema
from service.logs import configure_logging
from service.operations.metrics import count_gateway_errors
from service.operations.recovery import prepare_database
from service.wiring import new_runtime

log = structlog.get_logger()


def unchecked_runtime(settings: Settings | None = None) -> Runtime:
    runtime = new_runtime(settings or load_settings())
    configure_logging(runtime.settings)
    return runtime


def open_runtime(settings: Settings | None = None) -> Runtime:
    runtime = unchecked_runtime(settings)
    try:
        require_current_schema(runtime.db)
        for sentence in prepare_database(runtime):
            log.warning("database_readied", detail=sentence)
    except BillingError:
        runtime.close()
        raise
    count_gateway_errors(runtime)
    return runtime


def tune_process() -> None:
    """For our own processes, before they start their threads."""
    # At Python's default, passes over a batch's rows take a fifth of the time.
    gc.freeze()
    gc.set_threshold(30_000)
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        # A woken thread must wait for the interpreter anyway, so it need not push a running one aside.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
