"""Reading our own export back: the subscriptions as they stood, and the stops."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, Json, ValidationError

from billing.chunks import in_chunks
from billing.errors import InvalidInput
from billing.facts import Method
from billing.inputs import Amount, Input, Line, Metadata, SmsText
from billing.runtime import Runtime
from billing.subscriptions.imports.batches import ImportBatch, ImportOptions, ImportSummary, import_batch
from billing.subscriptions.imports.transfer_file import RowKind, values_of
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
    Interval,
    Subscription,
)
from billing.subscriptions.tables import ConsentEventKind as Kind
from billing.subscriptions.tables import SubscriptionStatus as Status
from billing.tabular.table import Table, TableRow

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
        sign_up = SignUp(subscriber, draft, row.consented_at, summary.id)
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
            _is_same_stop(event, subscriber.draft(Kind.STOP, None, **said)) for event in subscriber.events
        ):
            stop = subscriber.log(Kind.STOP, None, **said)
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
            subscriber.log(Kind.CHANGE, draft)
        if row.paid_ends_on and row.paid_ends_on > today:
            subscriber.log(Kind.PAID, draft, first_day=today, until=row.paid_ends_on)
        if draft.canceled_at and row.cancel_reason != CancelReason.STOPPED:
            subscriber.log(Kind.CANCELLATION, draft, at=row.ended_at, how=row.cancel_reason)
        elif draft.cancel_on and not draft.canceled_at:
            subscriber.log(Kind.CANCELLATION, draft, how=CancelReason.REQUESTED)
        if draft.status == Status.PAUSED:
            subscriber.log(Kind.PAUSE, draft, first_day=row.kept_from)
        if row.coming_amount:  # no notice is logged here, so a rise gets a new one
            price, how = (
                Price(row.coming_amount, row.coming_interval or row.interval),
                row.coming_agreed and AGREED,
            )
            if how:
                subscriber.log(Kind.CONSENT, draft, at=row.consented_at, how=how, **price._asdict())
            pricing.offer(subscriber, draft, price, row.coming_on or today, self._summary.id, how)


def _is_same_stop(stored: ConsentEvent, read: ConsentEvent) -> bool:
    """A file has whole seconds."""
    is_then = abs((stored.at - read.at).total_seconds()) < 1
    return (
        stored.kind == Kind.STOP
        and is_then
        and all(vars(stored)[name] == vars(read)[name] for name in _NAMES)
    )
