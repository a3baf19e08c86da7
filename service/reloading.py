"""Reading the configuration again while the service runs."""

import os
import signal
import sys
import threading
from collections.abc import Callable

import structlog

from billing.errors import BillingError, ConfigurationError
from billing.runtime import Runtime
from billing.settings.file import load_settings
from service.startup import open_runtime

log = structlog.get_logger()


def on_sighup(reload: Callable[[], None]) -> None:
    """In a thread of its own, since a reload waits for the work under way."""
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, lambda *_: threading.Thread(target=reload, name="reload").start())


def reloaded(current: Runtime) -> Runtime | None:
    """None, with the reason in the log, if the current one must stay."""
    try:
        settings = load_settings()
        if settings.database_url != current.settings.database_url:
            raise ConfigurationError("database_url: a change needs a restart")
        if settings.timezone != current.settings.timezone:
            raise ConfigurationError(
                "timezone: a change moves billing days and periods; put the earlier one back"
            )
        return open_runtime(settings)
    except BillingError as error:
        log.error("reload_refused", error=str(error), pid=os.getpid())
        return None
