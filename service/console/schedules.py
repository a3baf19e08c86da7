"""What the pages tell of a subscription. Every day and amount comes from the rules that charge it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from billing.clock import start_of_day
from billing.subscriptions.repository import states_of
from billing.subscriptions.rules import lifecycle, schedule
from billing.subscriptions.rules.schedule import NoCharges
from billing.subscriptions.schemas import ScheduleRow, SubscriptionState, SubscriptionView
from billing.subscriptions.tables import Subscription
from service.console.language import _
from service.web.context import runtime

_NO_CHARGES = {
    NoCharges.FIRST_PAYMENT_OPEN: "No renewal is planned until the first payment is billed.",
    NoCharges.CANCELED: "Nothing more is charged, since it is canceled.",
    NoCharges.ENDING: "Nothing more is charged, since it ends with its period.",
    NoCharges.PAUSED: "Nothing is charged until it is resumed.",
    NoCharges.NOTICE_FAILED: (
        "Nothing is charged, since the SMS about the new plan failed. Set its price to send another."
    ),
    NoCharges.ABOVE_MAX_AMOUNT: "Nothing is charged while the price is above the merchant's max_amount.",
    NoCharges.GIVEN_UP: "No more attempts are planned, and it will be canceled as unpaid.",
    NoCharges.OTHER: "No charge is planned.",
}


@dataclass(frozen=True)
class Outlook:
    subscription: SubscriptionView
    charges: list[ScheduleRow]
    why_no_charges: str
    access_until: date | None
    """None without access today."""


@dataclass(frozen=True)
class ChangePreview:
    action: str
    outlook: Outlook
    skipped_periods: list[date]
    sends_notice: bool


def outlooks_of(rows: Sequence[Subscription]) -> list[Outlook]:
    return [_outlook(state) for state in states_of(runtime(), rows)]


def preview_of(action: str, before: Subscription, after: SubscriptionState) -> ChangePreview:
    subscriber, row = after.subscriber.what_if(after.row)
    untold = schedule.untold(subscriber, row, schedule.coming_prices(subscriber, row))
    if row.resume_on:  # a pause lists what it has skipped only when it ends
        subscriber.now = max(subscriber.now, start_of_day(row.resume_on, subscriber.zone))
        lifecycle.follow_calendar(subscriber, row)
    skipped = sorted({*(row.skipped_periods or [])} - {*(before.skipped_periods or [])})
    sends_notice = bool(untold) and not row.cancel_on
    return ChangePreview(action, _outlook(after), list(map(date.fromisoformat, skipped)), sends_notice)


def _outlook(state: SubscriptionState) -> Outlook:
    charges, until = state.schedule().data, schedule.access_until(state.subscriber, state.row)
    why = "" if charges else _(_NO_CHARGES[schedule.why_no_charges(state.subscriber, state.row)])
    return Outlook(state.view(), charges, why, until if state.subscriber.today < until else None)
