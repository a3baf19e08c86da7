"""Working off stored callbacks in batches. One that cannot be used is kept and tried again."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import sqlalchemy as sa
import structlog

from billing.cases.desk import close_cases, new_case, open_cases
from billing.cases.tables import Case, CaseKind
from billing.errors import DatabaseUnavailable
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import InboundMessage, Report, UnreadableCallback
from billing.keywords.inbound import Arrival, receive
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.claims import back_off
from billing.store.transaction import Transaction
from reconciler.inbox.matching import match_reports
from reconciler.inbox.stops import raw_of, sent_before
from reconciler.inbox.tables import Callback, CallbackKind

log = structlog.get_logger()

BATCH_SIZE = 500
CASE_AFTER = timedelta(minutes=10)
TRY_FOR = timedelta(days=90)
_RETRY_WAITS = [timedelta(seconds=seconds) for seconds in (1, 2, 5, 10, 30, 60, 120, 300, 1800, 7200, 21600)]
_CASE_KINDS = (CaseKind.UNREADABLE_CALLBACK, CaseKind.UNMATCHED_CALLBACK)
_NO_MATCH = "it names no payment or message of this account"
_IS_DUE = Callback.c.due_at <= sa.bindparam("now")
_ANY_DUE = sa.select(Callback.c.id).where(Callback.c.kind.in_(sa.bindparam("kinds")), _IS_DUE).limit(1)
_DUE = (
    Callback.select.where(Callback.c.kind == sa.bindparam("kind"), _IS_DUE)
    .order_by(Callback.c.due_at, Callback.c.id)
    .limit(sa.bindparam("size"))
    .with_for_update(skip_locked=True, key_share=True)
)


def process_inbox(runtime: Runtime) -> int:
    """Returns how many callbacks were looked at. Messages and reports take turns, a batch at a time."""
    return _process_all(runtime, CallbackKind.INBOUND, CallbackKind.DLR)


def process_inbound(runtime: Runtime) -> int:
    return _process_all(runtime, CallbackKind.INBOUND)


def _process_all(runtime: Runtime, *kinds: CallbackKind) -> int:
    """Ends when no batch is full, so that a steady stream is not followed one commit for each callback."""
    total = 0
    while True:
        sizes = [_process_batch(runtime, kind) for kind in kinds]
        total += sum(sizes)
        if max(sizes) < BATCH_SIZE:
            return total


def _lock_due(tx: Transaction, kind: CallbackKind, now: datetime) -> list[Callback]:
    return tx.rows(Callback, _DUE, {"kind": kind, "now": now, "size": BATCH_SIZE})


def _lock_batch(runtime: Runtime, tx: Transaction, kind: CallbackKind) -> list[Callback]:
    """Stops join the next batch of messages, however many wait. Each number's keep their order."""
    now = runtime.clock.now()
    batch = _lock_due(tx, kind, now)
    if kind == CallbackKind.DLR or not (stops := _lock_due(tx, CallbackKind.STOP, now)):
        return batch
    if len(batch) == BATCH_SIZE:
        batch += sent_before(runtime, tx, stops)
    if len(stops) == BATCH_SIZE:
        batch = [callback for callback in batch if callback.id < stops[-1].id]
    return sorted({callback.id: callback for callback in batch + stops}.values(), key=lambda one: one.id)


def _process_batch(runtime: Runtime, kind: CallbackKind) -> int:
    kinds = [kind] if kind == CallbackKind.DLR else [kind, CallbackKind.STOP]
    with runtime.db.read() as tx:
        asked = {"kinds": kinds, "now": runtime.clock.now()}
        if runtime.stopping.is_set() or not tx.execute(_ANY_DUE, asked).first():
            return 0
    batch: list[Callback] = []
    try:
        with runtime.db.write() as tx:
            batch = _lock_batch(runtime, tx, kind)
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
        callback.problem = _NO_MATCH
        gateway = runtime.gateways.get(callback.gateway)
        try:
            if gateway is None:
                raise UnreadableCallback("its account is no longer configured")
            if isinstance(said := _read(gateway, callback), Report):
                reports.append((callback, said))
            else:
                arrivals.append((callback, Arrival(gateway, said, callback.received_at)))
        except UnreadableCallback as error:
            callback.problem = str(error)
    received = receive(runtime, tx, [arrival for _, arrival in arrivals])
    for (callback, _), inbound in zip(arrivals, received, strict=True):
        callback.object_id = inbound.id
    matched = match_reports(runtime, tx, [(callback.gateway, report) for callback, report in reports])
    for (callback, report), object_id in zip(reports, matched, strict=True):
        callback.object_id = object_id
        callback.our_ref, callback.gateway_ref = (
            (None, None) if object_id else (report.our_id, report.gateway_ref)
        )
    _finish(runtime, tx, callbacks)


def _read(gateway: AnyGateway, callback: Callback) -> InboundMessage | Report:
    raw, is_inbound = raw_of(callback), callback.kind != CallbackKind.DLR
    with suppress(UnreadableCallback):
        return gateway.read_inbound(raw) if is_inbound else gateway.read_report(raw)
    # A gate with one address sends both kinds to it.
    return gateway.read_inbound(raw) if gateway.is_inbound(raw, is_inbound) else gateway.read_report(raw)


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
        # An observed account's reports are the other system's, and wait for its statement.
        if not (
            callback.problem == _NO_MATCH and runtime.is_observing(callback.gateway, callback.received_at)
        ):
            cases.append(_case_for(runtime, callback))
        if now >= callback.received_at + TRY_FOR:
            callback.due_at = None
    tx.save(callbacks)
    open_cases(tx, cases)
    close_cases(runtime, tx, recovered, _CASE_KINDS, "The callback has been matched.")


def wake_early_reports(runtime: Runtime, tx: Transaction, payments: Sequence[Payment]) -> None:
    """Those that came before their external payments are matched now, and not at their next try."""
    refs = {ref for payment in payments for ref in (payment.gateway_ref, payment.other_ref) if ref}
    waiting = [row.id for name in ("our_ref", "gateway_ref") for row in tx.where_in(Callback, name, refs)]
    if waiting:  # one that is locked is being tried, and will be again
        free = (
            sa.select(Callback.c.id)
            .where(Callback.c.id.in_(waiting))
            .with_for_update(skip_locked=True, key_share=True)
        )
        tx.update(Callback, Callback.c.id.in_(free), due_at=runtime.clock.now())


def _subject(callback: Callback) -> str:
    return f"callback:{callback.id}"


def _case_for(runtime: Runtime, callback: Callback) -> Case:
    kind = CaseKind.UNMATCHED_CALLBACK if callback.problem == _NO_MATCH else CaseKind.UNREADABLE_CALLBACK
    detail = say(
        "Callback {id} from {account} is kept but not used: {sentence}.",
        id=callback.id,
        account=callback.gateway,
        sentence=say(callback.problem or ""),
    )
    account = runtime.settings.gateways.get(callback.gateway)
    merchant = account.merchant if account else ""
    return new_case(runtime, kind, _subject(callback), detail, merchant=merchant, gateway=callback.gateway)


def callback_text(tx: Transaction, case: Case) -> str | None:
    """The query and body as they came, for a case about a callback."""
    stored = tx.get(Callback, int(case.subject.partition(":")[2])) if case.kind in _CASE_KINDS else None
    if stored is None:
        return None
    return b"\n".join(filter(None, [stored.query, stored.body])).decode(errors="backslashreplace")
