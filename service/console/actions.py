"""What can be done both on an object's own page and at the support desk. Each returns what to tell."""

from billing.errors import InvalidInput
from billing.ledger.days import Day
from billing.payments.tables import Payment
from billing.reversals.decisions import request_reversal
from billing.reversals.tables import ReversalStatus
from billing.spelling import one_of
from billing.subscriptions import changes
from billing.subscriptions.schemas import Pause, Resumption
from billing.subscriptions.tables import Subscription
from service.console.forms import field, reason, typed
from service.console.language import _, language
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


def change_subscription(subscription_id: str) -> str:
    own_id, action, note = find(Subscription, subscription_id).id, typed("action"), reason()
    if action not in _CHANGES:
        raise InvalidInput("action", one_of(action, _CHANGES))
    until, restart = field("until", Day, required=False), bool(typed("restart"))
    if until and action != "pause":
        raise InvalidInput("until", "goes only with a pause; clear it")
    if action == "pause":
        changes.pause_subscription(runtime(), own_id, Pause(until=until))
    elif action == "resume":
        changes.resume_subscription(runtime(), own_id, Resumption(restart=restart))
    else:
        changes.cancel_subscription(runtime(), own_id, action == "cancel_at_period_end")
    log_decision(own_id, action, note)
    return _(_CHANGES[action])
