"""A full disk shows in no read."""

import shutil
from datetime import timedelta

from billing.errors import DatabaseUnavailable
from billing.runtime import Runtime
from billing.subscriptions.tables import Installation

_FULL_BYTES = 4 << 20
"""A small write may still fit where a batch does not."""
_PROBE_EVERY = timedelta(seconds=1)


def require_writable(runtime: Runtime) -> None:
    if runtime.db.path and shutil.disk_usage(runtime.db.path.parent).free < _FULL_BYTES:
        raise DatabaseUnavailable("the database's disk is full")
    now = runtime.clock.now()
    with runtime.db.read() as tx:
        if tx.first(Installation, Installation.c.probed_at.between(now - _PROBE_EVERY, now + _PROBE_EVERY)):
            return
    with runtime.db.write() as tx:
        tx.update(Installation, probed_at=now)
