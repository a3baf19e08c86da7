"""What can be done both on an object's own page and at the support desk. Each returns what to tell."""

from typing import Literal

from billing.errors import InvalidInput
from billing.ledger.days import Day
from billing.payments.tables import Payment
from billing.reversals.decisions import request_reversal
from billing.reversals.tables import ReversalStatus
from billing.spelling import one_of
from billing.subscriptions import changes
from billing.subscriptions.schemas import Pause, Resumption, SubscriptionState
from billing.subscriptions.tables import Subscription
from service.console.forms import field, reason, typed
from service.console.language import _, language
from service.console.schedules import ChangePreview, preview_of
from service.web.context import actor, caller, find, log_decision, runtime

_CHANGES = {
    "cancel": "The subscription is canceled.",
    "cancel_at_period_end": "Nothing more is charged, and the subscription ends with its period.",
    "pause": "The subscription is paused.",
    "resume": "The subscription is resumed.",
}


def reverse_payment(payment_id: str) -> str:
    reversal = request_reversal(runtime(), find(Payment, payment_id).id, actor(), reason(), caller().role)
    if reversal.status != ReversalStatus.PROPOSED:
        return _("The reversal is {status}.", status=language().term(reversal.status))
    if reversal.first_approved_by:
        return _("The reversal waits for a second person's approval.")
    return _("The reversal is proposed. Nothing is given back until finance approves it.")


def preview_change(subscription_id: str) -> ChangePreview:
    subscription, action = find(Subscription, subscription_id), field("preview", Literal["pause", "resume"])
    reason()
    return preview_of(action, subscription, _change(subscription.id, action, dry_run=True))


def change_subscription(subscription_id: str) -> str:
    own_id, action, note = find(Subscription, subscription_id).id, typed("action"), reason()
    if action not in _CHANGES:
        raise InvalidInput("action", one_of(action, _CHANGES))
    _change(own_id, action)
    log_decision(own_id, action, note)
    return _(_CHANGES[action])


def _change(own_id: str, action: str, dry_run: bool = False) -> SubscriptionState:
    until = field("until", Day, required=False)
    if until and action != "pause":
        raise InvalidInput("until", "goes only with a pause; clear it")
    if action == "pause":
        pause = Pause(until=until, keep_paid_days=bool(typed("keep_paid_days")), dry_run=dry_run)
        return changes.pause_subscription(runtime(), own_id, pause)
    if action == "resume":
        resumption = Resumption(restart=bool(typed("restart")), dry_run=dry_run)
        return changes.resume_subscription(runtime(), own_id, resumption)
    return changes.cancel_subscription(runtime(), own_id, action == "cancel_at_period_end")
