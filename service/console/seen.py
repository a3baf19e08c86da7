"""The state that a form was shown with, and what has changed when it comes back.

A form is about whatever its address and its fields name, so a page need not say.
"""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from flask import g, request
from itsdangerous import BadData

from billing.cases.tables import Case, Decision
from billing.errors import Conflict, InvalidInput
from billing.holds.tables import Hold, HoldStatus
from billing.ledger.days import Month
from billing.ledger.tables import LedgerEntry
from billing.payments.tables import Payment
from billing.reversals.tables import Reversal
from billing.sentences import Sum, from_json, listed, say, to_json
from billing.store.rows import Row
from billing.store.transaction import Transaction
from billing.subscriptions.tables import MemberImport, Plan, PriceChange, Subscription
from reconciler.adjustments.tables import Adjustment
from reconciler.payouts.tables import BankCredit, Payout
from reconciler.statements.tables import Statement
from reports.decisions import plan_as_object
from service.console.holds import count_under, hold_behind
from service.console.language import _, told
from service.console.wording import decided, who, words
from service.web.context import caller, runtime

OUTDATED = "outdated"
States = dict[str, dict[str, Any]]
"""By each subject's id, its facts by name."""

_DECISION = "decision"
_WATCHED: dict[type[Row], tuple[str, ...]] = {
    Adjustment: ("status",),
    BankCredit: (),
    Case: ("status",),
    Hold: ("status",),
    MemberImport: (),
    Payment: ("status", "goodwill"),
    Payout: (),
    Plan: (
        *("amount", "description", "interval", "gateway", "product_category", "service_code", "vat_class"),
        "campaign",
        *("text", "age", "trial_days", "intro_amount", "intro_periods"),
    ),
    PriceChange: (),
    Reversal: ("status",),
    Statement: (),
    Subscription: ("status", "amount", "coming_amount", "plan", "next_period", "resume_on", "cancel_on"),
}
"""What can change with no person's decision. The latest decision is watched on all of them."""


def states_of(names: Collection[str]) -> States:
    """Of those among the names that are ids of something that the caller may see."""
    states: States = {}
    decided_as: dict[str, str] = {}
    # Two merchants may each have a plan of one name.
    merchant = caller().merchant or request.args.get("merchant") or None
    with runtime().db.read() as tx:
        rows = [
            row
            for model in _WATCHED
            for row in tx.where_in(model, "id", names)
            if (merchant if model is Plan else caller().merchant) in (None, vars(row)["merchant"])
        ]
        for row in rows:
            own_id = vars(row)["id"]
            states[own_id] = _facts(tx, row)
            decided_as[plan_as_object(row.merchant, own_id) if isinstance(row, Plan) else own_id] = own_id
        if (month := (request.view_args or {}).get("month")) and month in names:
            states[month], decided_as[f"period:{month}"] = _month_facts(tx, month), month
        latest = sa.select(Decision.c.object_id, sa.func.max(Decision.c.id)).group_by(Decision.c.object_id)
        for object_id, decision_id in tx.execute(latest.where(Decision.c.object_id.in_(decided_as))):
            states[decided_as[object_id]][_DECISION] = decision_id
    for row in rows:
        hold = hold_behind(row) if isinstance(row, Case) else row
        if isinstance(hold, Hold) and hold.status == HoldStatus.ACTIVE and (freed := count_under(hold, True)):
            sums = (Sum(amount, currency) for currency, amount in sorted(freed.amounts.items()))
            states[vars(row)["id"]]["to_be_charged"] = _fact(listed(sums))
    return states


def _facts(tx: Transaction, row: Row) -> dict[str, Any]:
    values = {name: vars(row)[name] for name in _WATCHED[type(row)]}
    for name, value in values.items():
        if value is not None and name.endswith(("amount", "goodwill")):
            values[name] = Sum(value, vars(row)["currency"])
    if isinstance(row, Case) and row.payment_id and (payment := tx.get(Payment, row.payment_id)):
        values["payment"] = payment.status
    if isinstance(row, Payment) and (reversal := tx.first(Reversal, Reversal.c.payment_id == row.id)):
        values["reversal"] = reversal.status
    return {name: _fact(value) for name, value in values.items()}


def _month_facts(tx: Transaction, name: str) -> dict[str, Any]:
    with suppress(InvalidInput):
        month = Month.parse(name)
        its_own = LedgerEntry.c.day.between(month.first_day, month.last_day)
        return {"ledger_entries": _fact(tx.count(LedgerEntry, its_own))}
    return {}


def _fact(value: object) -> list[Any] | None:
    """As a stored sentence, so that it is compared in no language and can be shown in any."""
    if value in (None, ""):
        return None
    sentence = say("{value}", value=value)
    return [sentence, to_json(sentence)]


def sealed(states: States) -> str:
    text: str = g.signer.dumps(states, salt="seen")
    return text


def seen_by_sender() -> States:
    """Of what the request names: a row that was shown and not ticked may change as it likes."""
    if not (text := request.form.get("seen")):
        return {}
    try:
        states: States = g.signer.loads(text, salt="seen")
    except BadData:
        raise Conflict(OUTDATED, say("this form is damaged, so nothing was done; try again")) from None
    named = {*request.path.split("/"), *(one for _name, many in request.values.lists() for one in many)}
    return {subject: facts for subject, facts in states.items() if subject in named}


def require_unchanged(seen: States) -> None:
    now = states_of(list(seen)) if seen else {}
    changes = [text for subject, facts in seen.items() for text in _changes(facts, now.get(subject, {}))]
    if changes:
        refused = _("Nothing was done, since this has changed after you opened the page.")
        raise Conflict(OUTDATED, " ".join([refused, *dict.fromkeys(changes)]))


def _changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    changes = []
    for name in before | now:
        if before.get(name) == now.get(name):
            continue
        if name != _DECISION:
            old, new = (told(from_json(*fact)) if fact else "–" for fact in (before.get(name), now.get(name)))
            changes.append(_("{name}: was {old}, and is now {new}.", name=words(name), old=old, new=new))
            continue
        with runtime().db.read() as tx:
            made = tx.get(Decision, now.get(name))
        changes.append(f"{who(made.actor)}: {decided(made.action)}." if made else _("It is gone."))
    return changes
