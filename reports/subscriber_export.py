"""A merchant's subscriptions and stops, in the file that `subscriptions import` reads back."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import sqlalchemy as sa

from billing.chunks import in_chunks
from billing.keywords.tables import Inbound
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.imports.transfer_file import HEADER, RowKind, as_cells
from billing.subscriptions.permission.tables import STARTS, UNDATED, ConsentEvent, ConsentEventKind
from billing.subscriptions.rules.consent import Charge, consent_for, covers, payments_in
from billing.subscriptions.rules.pricing import Price, coming
from billing.subscriptions.subscriber import Subscriber, load_subscribers
from billing.subscriptions.tables import Subscription
from reports.csv_export import stream_csv
from reports.rows import table_of_records
from reports.workbook.sheets import writing_book

ExportFormat = Literal["csv", "csv-no", "xlsx"]
_EMPTY = dict.fromkeys(HEADER)
_AS_TEXT = ("product_category", "age", "intro_periods_left")


@dataclass
class SubscriberExport:
    runtime: Runtime
    merchant: str
    subscriptions: int = 0
    stops: int = 0
    stops_left_behind: int = 0
    """Those whose number is known only by its hash."""

    def content(self, chosen: ExportFormat) -> Iterator[bytes]:
        with self.runtime.db.snapshot() as tx:
            table = table_of_records(HEADER, as_cells(self._rows(tx)), self.runtime.settings.timezone)
            if chosen != "xlsx":
                yield from stream_csv(*table, chosen)
                return
            with TemporaryDirectory(prefix="strex-billing-") as folder:
                path = Path(folder, "subscribers.xlsx")
                with writing_book(path) as book:
                    book.add_table("Subscribers", table)
                yield path.read_bytes()

    def _rows(self, tx: Transaction) -> Iterator[dict[str, Any]]:
        subscribed = sa.select(Subscription.c.msisdn).where(Subscription.c.merchant == self.merchant)
        wrote = sa.select(Inbound.c.msisdn).where(Inbound.c.merchant == self.merchant)
        numbers = [row[0] for row in tx.stream(sa.union(subscribed, wrote).order_by("msisdn")) if row[0]]
        for batch in in_chunks(numbers, 1000):
            for subscriber in load_subscribers(
                self.runtime, tx, self.merchant, list(batch), lock=False
            ).values():
                stops = [entry for entry in subscriber.record if entry.kind == ConsentEventKind.STOP]
                self.subscriptions, self.stops = (
                    self.subscriptions + len(subscriber.subscriptions),
                    self.stops + len(stops),
                )
                yield from (_subscription_row(subscriber, row, stops) for row in subscriber.subscriptions)
                for stop in stops:
                    named = {
                        name: getattr(stop, name) for name in ("plan", "keyword", "config", "description")
                    }
                    yield (
                        _EMPTY
                        | named
                        | {"row_kind": RowKind.STOP.value, "msisdn": subscriber.msisdn, "ended_at": stop.at}
                    )
        self.stops_left_behind = (
            tx.count(
                ConsentEvent,
                ConsentEvent.c.merchant == self.merchant,
                ConsentEvent.c.kind == ConsentEventKind.STOP,
            )
            - self.stops
        )


def _subscription_row(subscriber: Subscriber, row: Subscription, stops: list[ConsentEvent]) -> dict[str, Any]:
    records = subscriber.records
    own = records.own(row)
    consent = consent_for(own, Charge(row.id))
    consented_at = consent.at if consent and consent.at != UNDATED else None
    if consented_at and not row.canceled_at:
        # The file has whole seconds, and within one second a stop would count as the later.
        consented_at = max(
            [consented_at, *(stop.at + timedelta(seconds=1) for stop in stops if covers(stop, row))]
        )
    unpaid_from = row.period if row.retry_at and row.period else row.next_period
    paid = [first.until for first, last in payments_in(own) if last.kind == ConsentEventKind.PAID]
    if row.canceled_at:
        said = [
            entry.first_day
            for entry in sorted(own, key=lambda e: e.id)
            if entry.kind in STARTS and entry.first_day
        ]
        unpaid_from = max(
            filter(None, [*paid, *said[-1:]]), default=records.runtime.local_day(row.created_at)
        )
    offer = next(
        (
            entry
            for entry, _ in coming(own, Price.of(row), records.runtime.local_day())
            if not row.canceled_at
        ),
        None,
    )
    derived = {
        "row_kind": RowKind.SUBSCRIPTION.value,
        "next_charge_on": unpaid_from,
        "paid_ends_on": max(filter(None, paid), default=None),
        "anchored_on": row.anchor,
        "metadata": row.merchant_data or None,
        "consented_at": consented_at,
        "ended_at": row.canceled_at,
        "coming_amount": offer and offer.amount,
        "coming_interval": offer and offer.interval,
        "coming_on": offer and offer.first_day,
    }
    return (
        vars(row) | derived | {name: str(vars(row)[name]) for name in _AS_TEXT if vars(row)[name] is not None}
    )
