"""What a database needs before the service runs on it: after an upgrade, and after a restore."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial

import sqlalchemy as sa

from billing.cases.tables import Case
from billing.chunks import in_chunks
from billing.messages.tables import Message
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.subscriptions.consent_log import adopt_stop_key, installation, keys_of, read_back, stops_file
from billing.subscriptions.recovery import assume_all_sent, remember_observed_days
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.consent import ending
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.stops import enforce
from billing.subscriptions.tables import ConsentEvent, ConsentEventKind, Installation, Subscription
from service.operations.database_identity import accept_copies, database_identity, refuse_copies
from service.operations.upgrades import build_record, refresh_coming_prices

_SAME_ENTRY = ("merchant", "kind", "at", "how", "plan", "keyword", "config", "description")


def prepare_database(runtime: Runtime) -> list[str]:
    """Returns a sentence for each thing that an operator should know was done."""
    accept_copies(runtime.db)
    done = _catch_up(runtime)
    remember_observed_days(runtime)
    refuse_copies(runtime.db)
    return done


def _catch_up(runtime: Runtime) -> list[str]:
    with runtime.db.read() as tx:
        row, home = tx.first(Installation), database_identity(tx)
        is_keyed = row is not None and (keys_of(runtime, row).of_settings or not runtime.settings.stop_key)
    if row and row.has_record and row.has_schedule and row.home == home and is_keyed:
        return []
    with runtime.db.write() as tx:
        adopt_stop_key(runtime, tx)
        row = installation(tx)
    done = [] if row.has_record else list(_upgrade(runtime))
    if not row.has_schedule:
        refresh_coming_prices(runtime)
    done += [*restore_stops(runtime), *_assume_sent(runtime)] if row.home not in (None, home) else []
    with runtime.db.write() as tx:
        tx.update(Installation, has_record=True, has_schedule=True, home=home)
    return done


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


def _assume_sent(runtime: Runtime) -> Iterator[str]:
    for gateway, run in assume_all_sent(runtime, partial(_last_sending_time, runtime)):
        if run.renewals:
            yield f"{gateway.name}: {run.renewals} due renewal(s) are treated as possibly sent."


def _last_sending_time(runtime: Runtime, merchant: str) -> datetime:
    """What fell due during the night cannot have been sent before the morning."""
    now, zone, hours = runtime.clock.now(), runtime.settings.timezone, runtime.merchant(merchant).renewals
    local = now.astimezone(zone)
    if local.time() >= hours.send_from:
        return now
    return datetime.combine(local.date(), datetime.min.time(), zone) - timedelta(microseconds=1)


def restore_stops(runtime: Runtime) -> Iterator[str]:
    path = stops_file(runtime)
    if path is None or not path.exists():
        why = f"the stops_file {path} does not exist" if path else "no stops_file is set"
        yield (
            f"No stops came back, since {why}. "
            "If you have the file, put it in place and run `strex-billing bill --assume-sent`. "
            "Otherwise, cancel the subscriptions that were stopped since the backup."
        )
        return
    missing: defaultdict[tuple[str, str], list[ConsentEvent]] = defaultdict(list)
    with runtime.db.write() as tx:
        keys = keys_of(runtime, installation(tx))
        lines = list(read_back(path, keys))
        for chunk in in_chunks([entry for entry in lines if entry], 500):
            on_record = tx.where_in(ConsentEvent, "digest", {entry.digest for entry in chunk})
            stored = set(map(_identity, on_record))
            withdrawals = [
                entry for entry in on_record if entry.kind == ConsentEventKind.CANCELLATION_WITHDRAWN
            ]
            # Erasure takes an entry's subscription away, and that must not bring it back.
            absent = [e for e in chunk if stored.isdisjoint([_identity(e), (*_identity(e)[:-1], None)])]
            new = list(
                {
                    _identity(entry): entry for entry in absent if not _is_taken_back(entry, withdrawals)
                }.values()
            )
            tx.insert(ConsentEvent, new)
            for entry in new:
                missing[entry.merchant, entry.digest].append(entry)
        for model, has_work in (
            (Subscription, sa.true()),  # one that has ended may have been charged after a stop that came late
            (Message, Message.c.due_at.is_not(None)),
        ):
            whose = sa.select(model.c.merchant, model.c.msisdn).where(has_work).distinct()
            for merchant, msisdn in tx.execute(whose).all() if missing else ():
                if news := missing.get((merchant, keys.digest(msisdn or ""))):
                    repository = Repository(runtime, tx)
                    subscriber = repository.lock(merchant, [msisdn])[msisdn]
                    _let_go_on(subscriber, news)
                    enforce(repository, subscriber, news)
    yield f"{path} gave back the stops and cancellations of {len(missing)} number(s)."
    if unread := sum(entry is None for entry in lines):
        yield f"{unread} line(s) of {path} are damaged or of another database, and were passed over."


def _let_go_on(subscriber: Subscriber, news: Sequence[ConsentEvent]) -> None:
    """The backup has a cancellation that was withdrawn afterwards."""
    withdrawn = {
        entry.subscription_id for entry in news if entry.kind == ConsentEventKind.CANCELLATION_WITHDRAWN
    }
    for row in subscriber.live:
        if row.id in withdrawn and not ending(subscriber.events, row.id):
            row.cancel_on = None


def _is_taken_back(line: ConsentEvent, withdrawals: Sequence[ConsentEvent]) -> bool:
    """The file is written before the commit, so it also has the tries that a crash rolled back."""
    return line.kind == ConsentEventKind.CANCELLATION and any(
        entry.subscription_id == line.subscription_id and entry.at > line.at for entry in withdrawals
    )


def _identity(entry: ConsentEvent) -> tuple[object, ...]:
    return entry.digest, *(getattr(entry, name) for name in _SAME_ENTRY), entry.subscription_id
