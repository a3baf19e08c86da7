"""Logs are JSON lines on stderr. Ours and every library's pass the same redaction."""

import contextlib
import json
import logging
import sys
import threading
import traceback
from datetime import UTC, datetime
from typing import Any

import structlog
from structlog.typing import EventDict

from billing.settings.service import Settings
from service.redaction import HIDDEN, Redactor

log = structlog.get_logger()

_SECRET_FIELDS = ("password", "secret", "token", "authorization", "api_key")
_MAX_CAUSES = 5


def configure_logging(settings: Settings | None = None) -> None:
    """With `settings`, the secrets in them are hidden wherever they turn up."""
    structlog.configure(
        processors=[structlog.contextvars.merge_contextvars, _JsonLine(Redactor(settings))],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _STDERR,
    )
    root = logging.getLogger()
    root.addHandler(_LIBRARIES)
    root.setLevel(logging.WARNING)
    # It warns of each spare connection that it closes.
    logging.getLogger("urllib3.connectionpool").setLevel(logging.ERROR)
    logging.captureWarnings(True)


def log_crashes() -> None:
    """Python's own report of an uncaught exception would pass by the redaction."""
    sys.excepthook = lambda _kind, error, _traceback: log.critical("crashed", exc_info=error)
    threading.excepthook = lambda crash: log.critical("thread_crashed", exc_info=crash.exc_value)


def write_line(level: str, event: str, **fields: object) -> None:
    """Skips the redaction, for the line a request. No value may be text from outside."""
    _STDERR.write(_render(level, {"event": event} | fields))


def _render(level: str, fields: dict[str, Any]) -> str:
    return json.dumps({"time": datetime.now(UTC).isoformat(timespec="milliseconds"), "level": level} | fields)


class _JsonLine:
    def __init__(self, redactor: Redactor) -> None:
        self._redactor = redactor

    def __call__(self, _logger: object, method: str, event: EventDict) -> str:
        raised = event.pop("exc_info", None)
        fields = {"event": event.pop("event", "")} | dict(event)
        if "logger" in fields:
            fields["event"] = self._redactor.redact_foreign(fields["event"])
        fields = self._clean(fields)
        if error := sys.exception() if raised is True else raised:
            fields["exception"] = self._describe(error)
        return _render("error" if method == "exception" else method, fields)

    def _clean(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {
                str(name): HIDDEN if str(name).lower().endswith(_SECRET_FIELDS) else self._clean(item)
                for name, item in value.items()
            }
        if value is None or isinstance(value, int | float):
            return value
        return self._redactor.redact(str(value))

    def _describe(self, error: BaseException | None) -> list[dict[str, object]]:
        """The exception, and then what caused it."""
        chain: list[dict[str, object]] = []
        while error is not None and len(chain) < _MAX_CAUSES:
            # Drivers and validators quote whole rows and inputs after the first line.
            message = self._redactor.redact_foreign(str(error)).partition("\n")[0]
            frames = traceback.extract_tb(error.__traceback__)
            stack = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
            chain.append({"type": type(error).__name__, "message": message, "stack": stack})
            error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
        return chain


class _Stderr:
    def write(self, line: str) -> None:
        # A full disk or a closed pipe under the log must not fail a payment.
        with contextlib.suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    info = warning = error = exception = critical = write


class _Libraries(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = min(max(record.levelno // 10 * 10, logging.INFO), logging.CRITICAL)
        error = record.exc_info[1] if record.exc_info else None
        log.log(level, record.getMessage(), logger=record.name, exc_info=error)


_STDERR = _Stderr()
_LIBRARIES = _Libraries()
