"""What merchants send and see: requests, responses and the bodies of events."""

from dataclasses import dataclass
from datetime import date, datetime
from itertools import islice
from operator import itemgetter
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field, ValidationInfo

from billing.errors import InvalidInput
from billing.facts import FailureCode
from billing.inputs import Amount, Day, Input, Line, Metadata, Moment, Msisdn, SmsText
from billing.payments.intents import ConfirmationOptions
from billing.payments.product import ProductOptions
from billing.payments.view import SaleView
from billing.sentences import say
from billing.subscriptions.rules.paid_days import paid_until
from billing.subscriptions.rules.schedule import access_until, coming_charges
from billing.subscriptions.rules.subscriber import Subscriber, same_service
from billing.subscriptions.tables import (
    CancelReason,
    Consent,
    ConsentEvent,
    Interval,
    PriceNotice,
    Subscription,
    SubscriptionStatus,
)

_FARTHEST_YEARS = 5
_CHARGES_SHOWN = 12
_WHO = {"id", "msisdn", "reference", "merchant_data", "digest", "subscription_id"}
_ROW_TERMS, _CONSENT_TERMS = (
    itemgetter(*(name for name in model.model_fields if name not in _WHO))
    for model in (Subscription, ConsentEvent)
)


def _given_unless_by_plan(value: Any, info: ValidationInfo) -> Any:
    if value is None and info.data.get("plan", "faulty, and reported as such") is None:
        raise ValueError("is required, unless a plan gives it")
    return value


UNLESS_BY_PLAN = AfterValidator(_given_unless_by_plan)


def by_plan() -> Any:
    return Field(default=None, validate_default=True, description="Required without `plan`")


class ProductOrPlan(ProductOptions):
    plan: Line | None = Field(default=None, description="Gives the product fields and `interval`")
    amount: Annotated[Amount | None, UNLESS_BY_PLAN] = by_plan()
    description: Annotated[Line | None, UNLESS_BY_PLAN] = by_plan()


class SubscriptionRequest(ProductOrPlan, ConfirmationOptions):
    msisdn: Msisdn
    interval: Annotated[Annotated[Interval, Field(strict=False)] | None, UNLESS_BY_PLAN] = by_plan()
    consent: Literal["otp", "sms", "existing"]
    next_charge_on: Day | None = Field(default=None, description="For `existing`. A past day is due at once.")
    consent_id: Line | None = Field(default=None, description="The gateway's pre-authorisation id")
    consented_at: Moment | None = Field(default=None, description="For `existing`. By default, now")
    send_welcome: bool | None = Field(default=None, description="For `existing`, which otherwise gets none")
    text: SmsText | None = Field(default=None, description="Makes each renewal a premium SMS with this text")
    reference: Line | None = None
    metadata: Metadata | None = None


class Change(Input):
    dry_run: bool = Field(
        default=False, description="Gives the subscription as it would be, and changes nothing"
    )


class Amendment(Change):
    """A field that is left out stays as it is."""

    amount: Amount | None = None
    plan: Line | None = None
    next_charge_on: Day | None = None
    reference: Line | None = Field(default=None, description="Null clears it")
    metadata: Metadata | None = Field(default=None, description="Null clears it")
    cancel_at_period_end: bool | None = Field(default=None, description="False undoes such a cancellation")
    agreed: bool = Field(
        default=False,
        description="The subscriber asked for it. It is kept as a consent, and applies with no notice",
    )


class Pause(Change):
    until: Day | None = Field(default=None, description="The day on which it resumes by itself")
    keep_paid_days: bool = Field(
        default=False,
        description="The paid days that are left come after the pause, and no period is skipped",
    )


class Resumption(Change):
    restart: bool = Field(default=False, description="Begins a new period today, or when the paid days end")


class StopRequest(Input):
    sent_at: Moment | None = Field(default=None, description="When the subscriber sent it. By default, now")
    plan: Line | None = Field(default=None, description="Without it, everything is stopped")


class StopView(BaseModel):
    msisdn: str
    sent_at: datetime
    plan: str | None
    ended: list[str] = Field(description="The subscriptions that this request has ended")
    going_on: list[str] = Field(description="Those for another plan, or agreed to after the stop was sent")


def check_not_far_off(field: str, day: date, today: date) -> None:
    if abs(day.year - today.year) > _FARTHEST_YEARS:
        raise InvalidInput(field, say("must be within {most} years of today", most=_FARTHEST_YEARS))


class SubscriptionView(SaleView):
    status: SubscriptionStatus
    msisdn: str
    text: str | None
    interval: Interval
    consent: Consent
    consent_id: str | None
    config: str | None
    keyword: str | None
    plan: str | None
    import_id: str | None
    first_payment_id: str | None
    next_charge_on: date | None = Field(description="When the schedule's first charge falls due")
    next_amount: int | None = Field(description="What that charge costs")
    paid_until: date = Field(
        description="The first day that is neither paid for, in a trial, nor said to be paid elsewhere"
    )
    trial_ends_on: date | None
    intro_amount: int | None
    intro_periods_left: int | None
    coming_amount: int | None = Field(description="A new price that has not applied yet")
    coming_from: date | None = Field(
        description="Its first period. For a rise, known once the notice is accepted"
    )
    price_notice: PriceNotice | None = Field(description="How the SMS about a rise stands")
    resume_on: date | None
    failure_code: FailureCode | None
    unpaid_periods: int
    skipped_periods: list[date]
    cancel_on: date | None
    canceled_at: datetime | None
    cancel_reason: CancelReason | None
    reference: str | None
    metadata: dict[str, Any]


class ScheduleRow(BaseModel):
    charge_on: date
    period: date = Field(description="The first day that it pays for")
    period_end: date = Field(description="The first day that it does not pay for")
    amount: int
    currency: str
    interval: Interval
    plan: str | None
    description: str = Field(description="The text on the phone bill")


class Schedule(BaseModel):
    data: list[ScheduleRow] = Field(description="If each is paid, and each notice of a rise arrives")


class ServiceAccess(BaseModel):
    subscription_id: str
    merchant: str
    plan: str | None
    description: str
    reference: str | None
    has_access: bool
    until: date = Field(description="The first local day without access, as things stand")


class Access(BaseModel):
    msisdn: str
    data: list[ServiceAccess] = Field(description="One for each service, those with access first")


@dataclass(frozen=True)
class SubscriptionState:
    """A subscription with all that the rules need to tell of it."""

    subscriber: Subscriber
    row: Subscription

    def view(self, outlooks: dict[object, dict[str, Any]] | None = None) -> SubscriptionView:
        """Newcomers on the same terms have the same outlook, so a batch can share `outlooks`."""
        row, terms = self.row, None if outlooks is None else self._terms_of_a_newcomer()
        outlook = outlooks.get(terms) if outlooks and terms else None
        if outlook is None:
            charge = next(coming_charges(self.subscriber, row), None)
            outlook = {
                "next_charge_on": charge and charge.due_on,
                "next_amount": charge and charge.amount,
                "paid_until": paid_until(self.subscriber, row),
            }
            if outlooks is not None and terms:
                outlooks[terms] = outlook
        lists = {"metadata": row.merchant_data or {}, "skipped_periods": row.skipped_periods or []}
        return SubscriptionView.model_validate(vars(row) | lists | outlook)

    def _terms_of_a_newcomer(self) -> object:
        """All that the rules can know of it, but for who it is. None for a number that has a past."""
        subscriber, row = self.subscriber, self.row
        is_new = len(subscriber.events) == len(subscriber.subscriptions) == 1 and not subscriber.open_payments
        if not is_new or (row.skipped_periods, row.earlier_products, row.coming_prices) != (None,) * 3:
            return None
        return subscriber.now, _ROW_TERMS(vars(row)), _CONSENT_TERMS(vars(subscriber.events[0]))

    def schedule(self) -> Schedule:
        rows = [
            charge._asdict()
            | charge.terms.product(self.row)
            | {"interval": charge.terms.price.interval, "currency": self.row.currency}
            for charge in islice(coming_charges(self.subscriber, self.row), _CHARGES_SHOWN)
        ]
        return Schedule.model_validate({"data": rows})


def view_access(subscriber: Subscriber) -> list[ServiceAccess]:
    """Of several subscriptions to one service, the one that gives access, goes on or lasts longest."""
    until = {row.id: access_until(subscriber, row) for row in subscriber.subscriptions}

    def standing(row: Subscription) -> tuple[bool, bool, date]:
        is_on = row.status not in (SubscriptionStatus.PENDING, SubscriptionStatus.CANCELED)
        return subscriber.today < until[row.id], is_on, until[row.id]

    shown: list[Subscription] = []
    for row in sorted(subscriber.subscriptions, key=standing)[::-1]:
        never_began = row.cancel_reason == CancelReason.FIRST_PAYMENT_FAILED
        if not never_began and not any(same_service(row, one) and row.plan == one.plan for one in shown):
            shown.append(row)
    return [
        ServiceAccess.model_validate(
            vars(row) | {"subscription_id": row.id, "has_access": standing(row)[0], "until": until[row.id]}
        )
        for row in shown
    ]
