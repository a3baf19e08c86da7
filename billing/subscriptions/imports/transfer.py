"""The file in which subscribers leave one installation and enter another, and reading it back."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, tzinfo
from enum import StrEnum
from typing import IO, Any, Literal

from pydantic import BaseModel, Field, Json, ValidationError

from billing.chunks import in_chunks
from billing.errors import InvalidInput
from billing.facts import Method
from billing.inputs import Amount, Input, Line, Metadata, SmsText
from billing.runtime import Runtime
from billing.subscriptions.imports.batches import ImportBatch, ImportOptions, ImportSummary, import_batch
from billing.subscriptions.plans.unusual_prices import Offer
from billing.subscriptions.rules import lifecycle, pricing
from billing.subscriptions.rules.consent import EXPLANATIONS
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.rules.subscriber import same_service
from billing.subscriptions.schemas import SubscriptionRequest
from billing.subscriptions.signups import SignUp, allow_duplicate, draft_subscription
from billing.subscriptions.stops import enforce
from billing.subscriptions.tables import (
    AGREED,
    UNDATED,
    CancelReason,
    Consent,
    ConsentEvent,
    ConsentEventKind,
    Interval,
    Subscription,
)
from billing.subscriptions.tables import SubscriptionStatus as Status
from billing.tabular.cells import CellReader
from billing.tabular.columns import Column, Hints, Kind, Layout
from billing.tabular.errors import BadCell, UnknownColumns, UnreadableFile, shown
from billing.tabular.reading import read_table
from billing.tabular.table import Table, TableRow


class RowKind(StrEnum):
    SUBSCRIPTION = "subscription"
    STOP = "stop"


_KINDS = {
    "row_kind": Kind.TEXT,
    "msisdn": Kind.PHONE,
    **dict.fromkeys(("status", "plan", "description"), Kind.TEXT),
    "amount": Kind.AMOUNT,
    **dict.fromkeys(("currency", "interval"), Kind.TEXT),
    **dict.fromkeys(("next_charge_on", "anchored_on", "paid_ends_on"), Kind.DAY),
    **dict.fromkeys(("gateway", "text", "metadata", "keyword", "config", "consent"), Kind.TEXT),
    **dict.fromkeys(("product_category", "service_code", "age", "reference", "consent_id"), Kind.ID),
    **dict.fromkeys(("consented_at", "ended_at"), Kind.MOMENT),
    "cancel_reason": Kind.TEXT,
    **dict.fromkeys(("cancel_on", "resume_on", "trial_ends_on", "remind_on"), Kind.DAY),
    "intro_amount": Kind.AMOUNT,
    "intro_periods_left": Kind.ID,
    "coming_amount": Kind.AMOUNT,
    "coming_interval": Kind.TEXT,
    "coming_on": Kind.DAY,
    "vat_class": Kind.ID,
    "coming_agreed": Kind.TEXT,
    "kept_from": Kind.DAY,
    "earlier_product": Kind.TEXT,
    "campaign": Kind.TEXT,
}
HEADER = list(_KINDS)
_LAYOUT = Layout(
    tuple(
        Column(
            name,
            kind,
            ("phone number",) if name == "msisdn" else (),
            required=name in ("row_kind", "msisdn"),
            digits=5 if name == "service_code" else 0,
        )
        for name, kind in _KINDS.items()
    )
)
# What a CSV export puts before anything that a spreadsheet would take for a formula.
_GUARD = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?=[ "]*[=+\-@])""")
_FREE_TEXTS = ("plan", "description", "text", "keyword", "config", "reference", "consent_id", "campaign")
# Taken for quoting, guarded in a way that stays, tidied with the lines, or decoded by a workbook's reader.
_FRAGILE = re.compile(r'^["(]|  |_x')


def read_transfer(file: IO[bytes], zone: tzinfo, hints: Hints) -> Table | None:
    """None for a file that is not an export of ours."""
    if not hints.columns.keys() <= _KINDS.keys():
        return None
    try:
        table = read_table(file, _LAYOUT, zone, hints)
    except UnknownColumns:
        return None
    for column in (column for part in table.parts for column in part.unread):
        if not hints.ignores(column.heading):
            heading = shown(column.heading)
            raise UnreadableFile(f"an export has no column {heading}; pass it over with --ignore {heading}")
    return table


def values_of(row: TableRow) -> dict[str, Any]:
    return dict(_plain_values(row))


def _plain_values(row: TableRow) -> Iterator[tuple[str, Any]]:
    for name, value in row.values.items():
        if value is not None:
            plain = _GUARD.sub("", value) if isinstance(value, str) else getattr(value, "amount", value)
            yield name, _unquoted(plain) if name in _FREE_TEXTS else plain


def _unquoted(text: str) -> str:
    with suppress(ValueError):
        return str(json.loads(text)) if text.startswith('"') else text
    return text


def as_cells(records: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A text that reading would tidy or refuse is written as a JSON string, and so comes back exact."""
    readers = {name: CellReader(Column(name, _KINDS[name]), name, UTC, "NO") for name in _FREE_TEXTS}
    for record in records:
        fragile = [name for name, reader in readers.items() if not _survives(record[name], reader)]
        yield record | {
            name: _as_json(record[name]) for name in ("metadata", "earlier_product", *fragile) if record[name]
        }


def _survives(text: str | None, reader: CellReader) -> bool:
    if text is None:
        return True
    if _FRAGILE.search(text) or _GUARD.search(text) or not text.isprintable():
        return False
    with suppress(BadCell):
        return bool(reader[text] == text)
    return False


def _as_json(value: object) -> str:
    """With nothing in it that a guard or a reader changes."""
    text = json.dumps(value, separators=(",", ":"))
    return text.replace(";", r"\u003b").replace("  ", r" \u0020").replace("_x", r"\u005fx")


_NAMES = {"plan", "keyword", "config", "description"}
_KEPT = {"plan", "keyword", "config", "consent", "cancel_on", "resume_on", "trial_ends_on", "remind_on"}
_ASKED = {
    "msisdn",
    "amount",
    "currency",
    "interval",
    "description",
    "product_category",
    "service_code",
    "vat_class",
    "campaign",
    "age",
    "text",
}


class Stop(BaseModel):
    row_kind: RowKind
    msisdn: str
    ended_at: datetime
    plan: Line | None = None
    keyword: Line | None = None
    config: Line | None = None
    description: Line | None = None


class EarlierProduct(Input):
    """What the phone bill shows until the price of the subscription's plan applies."""

    plan: Line | None
    description: Line
    text: SmsText | None
    method: Method
    age: int | None
    product_category: int | None
    service_code: Line | None
    business_model: Line | None
    vat_class: Line | None


class Exported(Stop):
    status: Status
    description: Line
    amount: Amount
    currency: Line
    interval: Interval
    next_charge_on: date
    anchored_on: date | None = None
    paid_ends_on: date | None = None
    gateway: Line | None = None
    product_category: int | None = None
    service_code: Line | None = None
    vat_class: Line | None = None
    campaign: Line | None = None
    age: int | None = None
    text: str | None = None
    reference: Line | None = None
    metadata: Json[Metadata] | None = None
    consent: Consent = Consent.EXISTING
    consent_id: Line | None = None
    consented_at: datetime = UNDATED
    ended_at: datetime = UNDATED
    cancel_reason: CancelReason = CancelReason.REQUESTED
    cancel_on: date | None = None
    resume_on: date | None = None
    trial_ends_on: date | None = None
    remind_on: date | None = None
    intro_amount: Amount | None = None
    intro_periods_left: int | None = Field(default=None, ge=0, le=520)
    coming_amount: Amount | None = None
    coming_interval: Interval | None = None
    coming_on: date | None = None
    coming_agreed: Literal["yes"] | None = None
    kept_from: date | None = None
    earlier_product: Json[EarlierProduct] | None = None


class TransferImporter:
    """Every row is checked before any is stored. Repeating it adds only what is missing."""

    def __init__(self, runtime: Runtime, table: Table, options: ImportOptions) -> None:
        self._runtime, self._table, self._options = runtime, table, options
        self._summary = ImportSummary(runtime.new_id(), table.passed_over.sentences())

    def run(self) -> ImportSummary:
        rows = [(row.number, *self._read(row)) for batch in self._table.batches() for row in batch]
        # Stops first, and what has ended last, so that neither can be taken for news about a live one.
        rows.sort(key=lambda row: 0 if row[2] is None else 2 if row[2].canceled_at else 1)
        offers = Counter(Offer.of(draft) for _, _, draft in rows if draft and not draft.canceled_at)
        self._summary.judge_prices(self._runtime, self._options.merchant, offers)
        for chunk in in_chunks(rows, 1000):
            numbers = [row.msisdn for _, row, _ in chunk]
            with import_batch(self._runtime, self._options, self._summary, numbers) as batch:
                for number, row, draft in chunk:
                    if draft and isinstance(row, Exported):
                        self._take(batch, number, row, draft)
                    else:
                        self._stop(batch, row)
        return self._summary

    def _read(self, row: TableRow) -> tuple[Stop, Subscription | None]:
        values = values_of(row)
        try:
            if values["row_kind"] == RowKind.STOP:
                return Stop.model_validate(values), None
            exported = Exported.model_validate(values)
            return exported, self._draft(exported)
        except ValidationError as error:
            fault = error.errors()[0]
            raise self._table.refusal(
                row.index, str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")
            ) from None
        except InvalidInput as error:
            raise self._table.refusal(row.index, error.field, error.problem) from None

    def _draft(self, row: Exported) -> Subscription:
        runtime, options = self._runtime, self._options
        terms = row.model_dump(include=_ASKED | {"reference", "consent_id"}, exclude_none=True)
        columns: dict[str, Any] = {
            "id": runtime.new_id(),
            "import_id": self._summary.id,
            "merchant_data": row.metadata,
        }
        columns |= row.model_dump(include=_KEPT | {"intro_amount", "intro_periods_left"})
        columns |= {"anchor": row.anchored_on or row.next_charge_on, "next_period": row.next_charge_on}
        if row.status == Status.CANCELED:  # it needs no account that can charge it
            ended: dict[str, Any] = {
                "status": row.status,
                "canceled_at": row.ended_at,
                "cancel_reason": row.cancel_reason,
            }
            whose: dict[str, Any] = {
                "merchant": options.merchant,
                "gateway": row.gateway or options.gateway or "",
                "method": Method.DIRECT,
            }
            return Subscription(**terms | columns | ended | whose, created_at=runtime.clock.now())
        asked = {
            "consent": "existing",
            "gateway": row.gateway or options.gateway,
            "next_charge_on": row.next_charge_on,
        }
        request = SubscriptionRequest.model_validate(terms | asked | {"consented_at": row.consented_at})
        draft = draft_subscription(runtime, options.merchant, request, "")
        vars(draft).update(columns)
        draft.earlier_products = (
            [row.earlier_product.model_dump(mode="json")] if row.earlier_product else None
        )
        lifecycle.start_on(draft, row.next_charge_on)
        draft.status = Status.PAUSED if row.status == Status.PAUSED else Status.ACTIVE
        draft.resume_on = row.resume_on if row.status == Status.PAUSED else None
        if row.trial_ends_on == row.next_charge_on or row.intro_periods_left:
            draft.period_amount = (
                0 if row.trial_ends_on == row.next_charge_on else pricing.first_amount(draft)
            )
        return draft

    def _take(self, batch: ImportBatch, number: int, row: Exported, draft: Subscription) -> None:
        subscriber, summary = batch.subscribers[row.msisdn], self._summary
        sign_up = SignUp(subscriber, draft, row.consented_at, summary.id, names_its_day=True)
        here = subscriber.subscriptions if draft.canceled_at else subscriber.live
        if any(
            one.import_id != summary.id and same_service(one, draft)
            for one in here
            if one.cancel_reason != CancelReason.IMPORT_UNDONE
        ):
            summary.known += 1
        elif row.status == Status.PENDING:
            summary.leave_out(number, row.msisdn, "Its first payment had not been billed.")
        elif not draft.canceled_at and (reason := sign_up.refusal):
            summary.leave_out(number, row.msisdn, EXPLANATIONS[reason])
        else:
            self._add(batch, sign_up, row)
            batch.new.append(draft)

    def _stop(self, batch: ImportBatch, row: Stop) -> None:
        subscriber = batch.subscribers[row.msisdn]
        said = {"at": min(row.ended_at, subscriber.now), "source_id": self._summary.id} | row.model_dump(
            include=_NAMES
        )
        if not any(
            _is_same_stop(event, subscriber.draft(ConsentEventKind.STOP, None, **said))
            for event in subscriber.events
        ):
            stop = subscriber.log(ConsentEventKind.STOP, None, **said)
            self._summary.stops += 1
            if not self._options.dry_run:
                enforce(batch.repository, subscriber, [stop])

    def _add(self, batch: ImportBatch, sign_up: SignUp, row: Exported) -> None:
        subscriber, draft, today = sign_up.subscriber, sign_up.draft, sign_up.subscriber.today
        if not draft.canceled_at and (twins := subscriber.live_for(draft)) and not self._options.dry_run:
            allow_duplicate(batch.repository, draft, twins[0])
        if row.earlier_product:  # the consent is to the plan whose price it still pays
            draft.plan = row.earlier_product.plan
        sign_up.add()
        if row.earlier_product:
            draft.plan = row.plan
            subscriber.log(ConsentEventKind.CHANGE, draft)
        if row.paid_ends_on and row.paid_ends_on > today:
            subscriber.log(ConsentEventKind.PAID, draft, first_day=today, until=row.paid_ends_on)
        if draft.canceled_at and row.cancel_reason != CancelReason.STOPPED:
            subscriber.log(ConsentEventKind.CANCELLATION, draft, at=row.ended_at, how=row.cancel_reason)
        elif draft.cancel_on and not draft.canceled_at:
            subscriber.log(ConsentEventKind.CANCELLATION, draft, how=CancelReason.REQUESTED)
        if draft.status == Status.PAUSED:
            subscriber.log(ConsentEventKind.PAUSE, draft, first_day=row.kept_from)
        if row.coming_amount:  # no notice is logged here, so a rise gets a new one
            price, how = (
                Price(row.coming_amount, row.coming_interval or row.interval),
                row.coming_agreed and AGREED,
            )
            if how:
                subscriber.log(
                    ConsentEventKind.CONSENT, draft, at=row.consented_at, how=how, **price._asdict()
                )
            pricing.offer(subscriber, draft, price, row.coming_on or today, self._summary.id, how)


def _is_same_stop(stored: ConsentEvent, read: ConsentEvent) -> bool:
    """A file has whole seconds."""
    is_then = abs((stored.at - read.at).total_seconds()) < 1
    return (
        stored.kind == ConsentEventKind.STOP
        and is_then
        and all(vars(stored)[name] == vars(read)[name] for name in _NAMES)
    )
