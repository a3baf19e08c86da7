"""A merchant's subscriptions and stops, in the file that `subscriptions import` reads back."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

import sqlalchemy as sa

from billing.chunks import in_chunks
from billing.keywords.tables import Inbound
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.imports.transfer import HEADER, RowKind, as_cells
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import pricing
from billing.subscriptions.rules.consent import consent_in, covers
from billing.subscriptions.rules.paid_days import kept_since, paid_until
from billing.subscriptions.rules.schedule import coming_prices
from billing.subscriptions.rules.subscriber import Subscriber, payments_in
from billing.subscriptions.tables import AGREED, UNDATED, ConsentEvent, ConsentEventKind, Subscription
from reports.csv_export import stream_csv
from reports.rows import table_of_records
from reports.workbook.sheets import streamed_book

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
            if chosen == "xlsx":
                yield from streamed_book(lambda book: book.add_table("Subscribers", table))
            else:
                yield from stream_csv(*table, chosen)

    def _rows(self, tx: Transaction) -> Iterator[dict[str, Any]]:
        subscribed = sa.select(Subscription.c.msisdn).where(Subscription.c.merchant == self.merchant)
        wrote = sa.select(Inbound.c.msisdn).where(Inbound.c.merchant == self.merchant)
        numbers = [row[0] for row in tx.stream(sa.union(subscribed, wrote).order_by("msisdn")) if row[0]]
        for batch in in_chunks(numbers, 1000):
            for subscriber in Repository(self.runtime, tx).read(self.merchant, batch).values():
                stops = [entry for entry in subscriber.events if entry.kind == ConsentEventKind.STOP]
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
    own, today = subscriber.own(row), subscriber.today
    consent = consent_in(own)
    consented_at = consent.at if consent and consent.at != UNDATED else None
    if consented_at and not row.canceled_at:
        # The file has whole seconds, and within one second a stop would count as the later.
        consented_at = max(
            [consented_at, *(stop.at + timedelta(seconds=1) for stop in stops if covers(stop, row))]
        )
    unpaid_from = row.period if row.retry_at and row.period else row.next_period
    has_paid = any(last.kind == ConsentEventKind.PAID for _, last in payments_in(own))
    paid, is_kept = paid_until(subscriber, row), not row.canceled_at and kept_since(own)
    if is_kept:  # as if its pause began today
        paid -= (row.resume_on or today) - today
        unpaid_from = max(unpaid_from, paid)
    offer = next((coming.offer for coming in coming_prices(subscriber, row)), None)
    derived = {
        "row_kind": RowKind.SUBSCRIPTION.value,
        "next_charge_on": paid if row.canceled_at else unpaid_from,
        "paid_ends_on": paid if has_paid else None,
        "anchored_on": row.anchor,
        "metadata": row.merchant_data or None,
        "consented_at": consented_at,
        "ended_at": row.canceled_at,
        "coming_amount": offer and offer.amount,
        "coming_interval": offer and offer.interval,
        "coming_on": offer and offer.first_day,
        "coming_agreed": "yes" if offer and offer.how == AGREED else None,
        "kept_from": today if is_kept else None,
        "earlier_product": _earlier_product(subscriber, row) if offer else None,
    }
    return (
        vars(row) | derived | {name: str(vars(row)[name]) for name in _AS_TEXT if vars(row)[name] is not None}
    )


def _earlier_product(subscriber: Subscriber, row: Subscription) -> dict[str, Any] | None:
    """Of the price that it has now."""
    today = subscriber.today
    return pricing.terms_in_force(subscriber, row, today, today, is_retry=True).earlier_product
