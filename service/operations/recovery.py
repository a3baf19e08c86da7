"""What a database needs before the service runs on it: after an upgrade, and after a restore."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

import structlog

from billing.cases.tables import Case
from billing.holds.holding import place_hold
from billing.holds.tables import HoldReason
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.sentences import say
from billing.subscriptions.consent_log import adopt_stop_key, installation, keys_of
from billing.subscriptions.recovery import assume_all_sent, assume_waiting_sent, remember_observed_days
from billing.subscriptions.renewals import Planned
from billing.subscriptions.stops_file import leave_mark, mark_in_file, own_mark
from billing.subscriptions.tables import Installation, Subscription
from service.operations.contradictions import described, require_no_contradiction
from service.operations.database_identity import accept_copies, database_identity, refuse_copies
from service.operations.kept_events import restore_kept_events
from service.operations.upgrades import build_record, refresh_coming_prices

log = structlog.get_logger()

_ONE_RECOVERY_AT_A_TIME = threading.Lock()


class Recovery(NamedTuple):
    of_the_file: list[str]
    planned: Planned

    def sentences(self) -> list[str]:
        return self.of_the_file + [
            f"{gateway.name}: {run.renewals} due renewal(s) are treated as possibly sent."
            for gateway, run in self.planned
            if run.renewals
        ]


def prepare_database(runtime: Runtime) -> list[str]:
    """Returns a sentence for each thing that an operator should know was done."""
    accept_copies(runtime.db)
    require_no_contradiction(runtime)
    done = _catch_up(runtime)
    remember_observed_days(runtime)
    refuse_copies(runtime.db)
    return done


def _catch_up(runtime: Runtime) -> list[str]:
    with runtime.db.read() as tx:
        row, home = tx.first(Installation), database_identity(tx)
        is_keyed = row is not None and (keys_of(runtime, row).of_settings or not runtime.settings.stop_key)
    ready = {"has_record": True, "has_schedule": True, "home": home} | described(runtime)
    if (
        row
        and is_keyed
        and all(getattr(row, name) == ready[name] for name in ready)
        and not marks_behind(runtime)
    ):
        return []
    with runtime.db.write() as tx:
        adopt_stop_key(runtime, tx)
        row = installation(tx)
    is_restored = row.home not in (None, home) or bool(marks_behind(runtime))
    done = list(_hold_a_copy(runtime, row, is_restored))
    done += [] if row.has_record else _upgrade(runtime)
    if not row.has_schedule:
        refresh_coming_prices(runtime)
    done += recover(runtime).sentences() if is_restored else []
    with runtime.db.write() as tx:
        tx.update(Installation, **ready)
        if not own_mark(tx):  # so that a copy which lacks the file can be told from the start
            leave_mark(runtime, tx)
    return done


def _mark_in_file(runtime: Runtime) -> int | None:
    """None also where the file cannot be read just now, since that must hold up nothing."""
    with runtime.db.read() as tx:
        keys = keys_of(runtime, installation(tx))
    with suppress(OSError):
        return mark_in_file(runtime, keys)
    return None


def marks_behind(runtime: Runtime) -> int:
    """How far the database is behind its `stops_file`. The file is read first, since it only follows."""
    theirs = _mark_in_file(runtime) or 0
    with runtime.db.read() as tx:
        return max(0, theirs - own_mark(tx))


def _hold_a_copy(runtime: Runtime, stored: Installation, is_restored: bool) -> Iterator[str]:
    """A copy that was made with `cp` shows no restore, and so needs both signs."""
    signs = []
    if stored.public_url not in (None, runtime.settings.public_url):
        signs.append(say("has another public_url"))
    if stored.has_stops_file and _mark_in_file(runtime) is None:
        signs.append(say("lacks the stops_file that it wrote to"))
    if len(signs) >= (1 if is_restored else 2):
        shown = say("{first} and {last}", first=signs[0], last=signs[1]) if signs[1:] else signs[0]
        note = say("This database {sentence}, so it may be a copy of one that is charging.", sentence=shown)
        with runtime.db.write() as tx:
            hold = place_hold(runtime, tx, HoldReason.COPY, note)
        yield f"{note} Nothing is charged. If it is not, run `strex-billing holds release {hold.id}`."


def recover(runtime: Runtime, due_by: Callable[[str], datetime] | None = None) -> Recovery:
    """After a restore. `due_by` says, for a merchant, which renewals may have been sent."""
    assume_waiting_sent(runtime)
    said = list(restore_kept_events(runtime))
    planned = assume_all_sent(runtime, due_by or partial(_last_sending_time, runtime))
    # Last, so that a recovery which is cut short is begun again.
    if lag := marks_behind(runtime):
        with runtime.db.write() as tx:
            tx.update(Installation, mark_offset=Installation.c.mark_offset + lag)
    return Recovery(said, planned)


def notice_rollback(runtime: Runtime) -> None:
    """A database can be rolled back under a node that goes on running."""
    with _ONE_RECOVERY_AT_A_TIME:
        for sentence in recover(runtime).sentences() if marks_behind(runtime) else ():
            log.warning("database_readied", detail=sentence)


def _upgrade(runtime: Runtime) -> Iterator[str]:
    def counts() -> list[int]:
        with runtime.db.read() as tx:
            return [
                tx.count(Subscription, Subscription.c.canceled_at.is_not(None)),
                tx.count(Reversal),
                tx.count(Case),
            ]

    before = counts()
    build_record(runtime)
    ended, proposed, opened = (now - then for now, then in zip(counts(), before, strict=True))
    if ended or proposed or opened:
        yield f"Stops that had been missed ended {ended} subscription(s)."
        yield f"{proposed} reversal(s) were proposed, and {opened} case(s) opened."


def _last_sending_time(runtime: Runtime, merchant: str) -> datetime:
    """What fell due during the night cannot have been sent before the morning."""
    now, zone, hours = runtime.clock.now(), runtime.settings.timezone, runtime.merchant(merchant).renewals
    local = now.astimezone(zone)
    if local.time() >= hours.send_from:
        return now
    return datetime.combine(local.date(), datetime.min.time(), zone) - timedelta(microseconds=1)
