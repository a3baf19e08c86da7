"""Taking over existing subscribers from a spreadsheet."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import IO

from pydantic import ValidationError

from billing.errors import InvalidInput
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.calendar import Interval
from billing.subscriptions.intents import SubscriptionRequest, draft_subscription
from billing.subscriptions.member_file import Member, MemberFile
from billing.subscriptions.state import store_new
from billing.subscriptions.tables import Subscription
from billing.tabular.columns import Hints

_CROWNS = ("NOK", "SEK", "DKK")
_ID_NAMESPACE = uuid.UUID("b7a3e1c4-2d68-4f0b-8e57-51c9a0d4f6e2")


@dataclass
class ImportSummary:
    new: int = 0
    known: int = 0
    """Subscribers that were here already, in whatever status, and rows that repeat another."""
    due_at_once: int = 0
    amounts: Counter[tuple[Interval, str]] = field(default_factory=Counter)
    """What the new ones pay each period, by interval and currency."""


def import_subscriptions(
    runtime: Runtime, merchant: str, gateway: str | None, file: IO[bytes], hints: Hints, dry_run: bool
) -> ImportSummary:
    """Every row is checked before any is stored. Repeating it adds only what is missing."""
    if merchant not in runtime.settings.merchants:
        raise InvalidInput("merchant", f"must be one of: {', '.join(runtime.settings.merchants)}")
    has_default = gateway or runtime.merchant(merchant).default_gateway
    region = runtime.gateway_of(merchant, gateway).capabilities.region if has_default else "NO"
    table = MemberFile(file, runtime.settings.timezone, hints, region, has_plan=False)

    first_rows: dict[str, tuple[int, int]] = {}
    for batch in table.batches():
        for row in batch:
            subscription_id = _draft(runtime, merchant, gateway, table, row).id
            terms = hash(tuple(map(str, row.fields.values())))
            number, earlier_terms = first_rows.setdefault(subscription_id, (row.row, terms))
            if terms != earlier_terms:
                problem = f"is on other terms in row {number}; if both are meant, give each a reference"
                raise table.refusal(row, "msisdn", problem)

    summary, today = ImportSummary(), runtime.local_day()
    seen: set[str] = set()
    for batch in table.batches():
        drafts = {
            draft.id: draft for draft in (_draft(runtime, merchant, gateway, table, row) for row in batch)
        }
        with runtime.db.read() if dry_run else runtime.db.write() as tx:
            tx.lock("subscription imports")
            new = _not_here_yet(tx, [draft for draft in drafts.values() if draft.id not in seen], first_rows)
            if not dry_run:
                store_new(runtime, tx, new)
        seen.update(drafts)
        summary.new += len(new)
        summary.known += len(batch) - len(new)
        for subscription in new:
            summary.due_at_once += subscription.anchor <= today
            summary.amounts[subscription.interval, subscription.currency] += subscription.amount
    return summary


def _draft(
    runtime: Runtime, merchant: str, gateway: str | None, table: MemberFile, row: Member
) -> Subscription:
    try:
        request = SubscriptionRequest.model_validate({"gateway": gateway, "consent": "existing"} | row.fields)
        draft = draft_subscription(runtime, merchant, request, "")
        if row.currency not in (None, draft.currency, "kr" if draft.currency in _CROWNS else None):
            raise InvalidInput("amount", f"is in {row.currency}, but would be charged in {draft.currency}")
    except ValidationError as error:
        fault = error.errors()[0]
        raise table.refusal(row, str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")) from None
    except InvalidInput as error:
        raise table.refusal(row, error.field, error.problem) from None
    identity = f"{draft.gateway} {draft.msisdn} {draft.reference or draft.description.casefold()}"
    draft.id = str(uuid.uuid5(_ID_NAMESPACE, identity))
    return draft


def _not_here_yet(
    tx: Transaction, drafts: Sequence[Subscription], in_file: Collection[str]
) -> list[Subscription]:
    stored: defaultdict[tuple[str, str], list[Subscription]] = defaultdict(list)
    for row in tx.having(Subscription, "msisdn", [draft.msisdn for draft in drafts]):
        stored[row.gateway, row.msisdn].append(row)
    return [
        draft
        for draft in drafts
        if not any(
            other.id == draft.id or (other.id not in in_file and _is_same_service(other, draft))
            for other in stored[draft.gateway, draft.msisdn]
        )
    ]


def _is_same_service(stored: Subscription, draft: Subscription) -> bool:
    """Errs towards yes: a subscriber left out can be added, but one charged twice has been wronged."""
    if stored.reference and draft.reference:
        return stored.reference == draft.reference
    same_price = (stored.amount, stored.interval) == (draft.amount, draft.interval)
    return same_price or stored.description.casefold() == draft.description.casefold()
