"""Working off stored callbacks in batches. One that cannot be used is kept and tried again."""

import math
from datetime import timedelta

import structlog

from billing.cases.desk import close_cases, new_case, open_cases
from billing.cases.tables import Case, CaseKind
from billing.errors import DatabaseUnavailable
from billing.gateways.wire import RawCallback, Report, UnreadableCallback
from billing.keywords.inbound import Arrival, receive
from billing.runtime import Runtime
from billing.store.claims import back_off
from billing.store.transaction import Transaction
from reconciler.inbox.matching import match_reports
from reconciler.inbox.tables import Callback, CallbackKind

log = structlog.get_logger()

BATCH_SIZE = 500
CASE_AFTER = timedelta(minutes=10)
TRY_FOR = timedelta(days=90)
_RETRY_WAITS = [timedelta(seconds=seconds) for seconds in (1, 2, 5, 10, 30, 60, 120, 300, 1800, 7200, 21600)]
_CASE_KINDS = (CaseKind.UNREADABLE_CALLBACK, CaseKind.UNMATCHED_CALLBACK)
_NO_MATCH = "it names no payment or message of this account"


def process_inbox(runtime: Runtime) -> int:
    """Returns how many callbacks were looked at. Messages go first, since one may be a STOPP."""
    total = 0
    while looked_at := process_inbound(runtime, BATCH_SIZE) + _process_batch(
        runtime, CallbackKind.DLR, BATCH_SIZE
    ):
        total += looked_at
    return total


def process_inbound(runtime: Runtime, at_most: float = math.inf) -> int:
    total = 0
    while total < at_most and (looked_at := _process_batch(runtime, CallbackKind.INBOUND, BATCH_SIZE)):
        total += looked_at
    return total


def _process_batch(runtime: Runtime, kind: CallbackKind, size: int) -> int:
    due = (Callback.c.kind == kind, Callback.c.due_at <= runtime.clock.now())
    with runtime.db.read() as tx:
        if runtime.stopping.is_set() or tx.first(Callback, *due) is None:
            return 0
    batch: list[Callback] = []
    try:
        with runtime.db.write() as tx:
            batch = tx.all(
                Callback, *due, order_by=[Callback.c.due_at, Callback.c.id], limit=size, skip_locked=True
            )
            _process(runtime, tx, batch)
    except DatabaseUnavailable:
        raise
    except Exception:
        if not batch:
            raise
        for callback in batch:
            _process_alone(runtime, callback.id)
    return len(batch)


def _process_alone(runtime: Runtime, callback_id: int) -> None:
    """Keeps one callback that trips a fault of ours from blocking the others."""
    waiting = (Callback.c.id == callback_id, Callback.c.due_at.is_not(None))
    try:
        with runtime.db.write() as tx:
            _process(runtime, tx, tx.all(Callback, *waiting, lock=True))
    except DatabaseUnavailable:
        raise
    except Exception as error:
        log.exception("callback_failed", callback_id=callback_id)
        with runtime.db.write() as tx:
            callbacks = tx.all(Callback, *waiting, lock=True)
            for callback in callbacks:
                callback.problem = f"processing it raised {type(error).__name__}"
            _finish(runtime, tx, callbacks)


def _process(runtime: Runtime, tx: Transaction, callbacks: list[Callback]) -> None:
    reports: list[tuple[Callback, Report]] = []
    arrivals: list[tuple[Callback, Arrival]] = []
    for callback in callbacks:
        raw = RawCallback(callback.method, callback.content_type, callback.query, callback.body)
        callback.problem = _NO_MATCH
        gateway = runtime.gateways.get(callback.gateway)
        try:
            if gateway is None:
                raise UnreadableCallback("its account is no longer configured")
            # A gate with one address sends both kinds to it.
            if not gateway.is_inbound(raw, callback.kind == CallbackKind.INBOUND):
                reports.append((callback, gateway.read_report(raw)))
            else:
                arrivals.append((callback, Arrival(gateway, gateway.read_inbound(raw), callback.received_at)))
        except UnreadableCallback as error:
            callback.problem = str(error)
    received = receive(runtime, tx, [arrival for _, arrival in arrivals])
    for (callback, _), inbound in zip(arrivals, received, strict=True):
        callback.object_id = inbound.id
    matched = match_reports(runtime, tx, [(callback.gateway, report) for callback, report in reports])
    for (callback, _), object_id in zip(reports, matched, strict=True):
        callback.object_id = object_id
    _finish(runtime, tx, callbacks)


def _finish(runtime: Runtime, tx: Transaction, callbacks: list[Callback]) -> None:
    now = runtime.clock.now()
    cases, recovered = [], []
    for callback in callbacks:
        if callback.object_id is not None:
            callback.due_at = callback.problem = None
            if callback.tries:
                recovered.append(_subject(callback))
            continue
        callback.due_at = now + back_off(_RETRY_WAITS, callback.tries)
        callback.tries += 1
        if now < callback.received_at + CASE_AFTER:
            callback.due_at = min(callback.due_at, callback.received_at + CASE_AFTER)
            continue
        cases.append(_case_for(runtime, callback))
        if now >= callback.received_at + TRY_FOR:
            callback.due_at = None
    tx.save(Callback, callbacks, ("due_at", "tries", "problem", "object_id"))
    open_cases(tx, cases)
    close_cases(runtime, tx, recovered, _CASE_KINDS, "The callback has been matched.")


def _subject(callback: Callback) -> str:
    return f"callback:{callback.id}"


def _case_for(runtime: Runtime, callback: Callback) -> Case:
    kind = CaseKind.UNMATCHED_CALLBACK if callback.problem == _NO_MATCH else CaseKind.UNREADABLE_CALLBACK
    detail = f"Callback {callback.id} from {callback.gateway} is kept but not used: {callback.problem}."
    account = runtime.settings.gateways.get(callback.gateway)
    merchant = account.merchant if account else ""
    return new_case(runtime, kind, _subject(callback), detail, merchant=merchant, gateway=callback.gateway)


def callback_text(tx: Transaction, case: Case) -> str | None:
    """The query and body as they came, for a case about a callback."""
    stored = tx.get(Callback, int(case.subject.partition(":")[2])) if case.kind in _CASE_KINDS else None
    if stored is None:
        return None
    return b"\n".join(filter(None, [stored.query, stored.body])).decode(errors="backslashreplace")
