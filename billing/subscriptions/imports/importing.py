"""Taking over existing subscribers from a spreadsheet."""

import uuid
from collections.abc import Iterator, Sequence
from typing import IO

from pydantic import ValidationError

from billing.errors import InvalidInput
from billing.inputs import LONGEST_LINE
from billing.money import format_amount
from billing.payments.product import payer_number
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.imports.member_file import Member, MemberFile
from billing.subscriptions.imports.summary import ImportOptions, ImportSummary, store_import
from billing.subscriptions.intents import SubscriptionRequest, draft_subscription
from billing.subscriptions.permission.rule import EXPLANATIONS
from billing.subscriptions.permission.services import plain
from billing.subscriptions.permission.tables import UNDATED
from billing.subscriptions.plans import Terms, filled_in, terms_of
from billing.subscriptions.signing_up import SignUp
from billing.subscriptions.subscriber import Subscriber, load_subscribers, lock_all_numbers
from billing.subscriptions.tables import CancelReason, Consent, Plan, Subscription
from billing.tabular.columns import Hints

_TERMS_REMEMBERED = 10_000
_CROWNS = ("NOK", "SEK", "DKK")
_NEVER_BEGAN = (CancelReason.IMPORT_UNDONE, CancelReason.FIRST_PAYMENT_FAILED)
_OLD_ID_NAMESPACE = uuid.UUID("b7a3e1c4-2d68-4f0b-8e57-51c9a0d4f6e2")


class Importer:
    """Every row is checked before any is stored. Repeating it adds only what is missing."""

    def __init__(self, runtime: Runtime, file: IO[bytes], hints: Hints, options: ImportOptions) -> None:
        merchant = options.merchant
        self._runtime, self._options = runtime, options
        self._checked: dict[object, Subscription] = {}
        self._plans: dict[str, Terms] = {}
        gateway = options.gateway or (options.plan and self._terms(options.plan).plan.gateway)
        has_default = gateway or runtime.merchant(merchant).default_gateway
        region = runtime.gateway_of(merchant, gateway).capabilities.region if has_default else "NO"
        self._table = MemberFile(file, runtime.settings.timezone, hints, region, bool(options.plan))
        self._first_rows: dict[tuple[str, str], tuple[int, int]] = {}
        self._summary = ImportSummary(runtime.new_id(), self._table.passed_over)

    def run(self) -> ImportSummary:
        for batch in self._table.batches():
            for member in batch:
                self._check(member)
        database = self._runtime.db
        for batch in self._table.batches():
            wanted = list(self._wanted(batch))
            with database.read() if self._options.dry_run else database.write() as tx:
                self._take(tx, wanted)
        return self._summary

    def _check(self, member: Member) -> None:
        if member.has_left:
            return
        terms = hash(tuple(member.fields.values()))
        row, earlier_terms = self._first_rows.setdefault(_identity(self._draft(member)), (member.row, terms))
        if terms != earlier_terms:
            problem = f"is on other terms in row {row}; if both are meant, give each a reference"
            raise self._table.refusal(member, "msisdn", problem)

    def _wanted(self, batch: Sequence[Member]) -> Iterator[tuple[Member, Subscription]]:
        for member in batch:
            if member.has_left:
                self._leave_out(
                    member, "The file says that this member is not to be charged. Nothing here was canceled."
                )
                continue
            draft = self._draft(member)
            draft.id, draft.created_at = self._runtime.new_id(), self._runtime.clock.now()
            if self._first_rows[_identity(draft)][0] != member.row:
                self._summary.known += 1
            elif self._lacks_consent(draft):
                self._leave_out(
                    member, f"{draft.gateway} knows no consent {draft.consent_id} for this number."
                )
            else:
                yield member, draft

    def _lacks_consent(self, draft: Subscription) -> bool:
        if not (self._options.check_consents and draft.consent_id):
            return False
        return self._runtime.gateways[draft.gateway].has_consent(draft.msisdn, draft.consent_id) is False

    def _take(self, tx: Transaction, wanted: Sequence[tuple[Member, Subscription]]) -> None:
        runtime, options, summary = self._runtime, self._options, self._summary
        if not options.dry_run:
            lock_all_numbers(tx, options.merchant)
        numbers = [draft.msisdn for _, draft in wanted]
        subscribers = load_subscribers(runtime, tx, options.merchant, numbers, lock=False)
        erased = _erased_by_old_id(tx, [draft for _, draft in wanted])
        new: list[SignUp] = []
        for member, draft in wanted:
            subscriber, given_at = subscribers[draft.msisdn], member.fields.get("consented_at", UNDATED)
            sign_up = SignUp(subscriber, draft, given_at, summary.id)
            if self._is_new(member, sign_up, erased.get(draft.id)):
                sign_up.put_on_record(self._terms(draft.plan).upcoming if draft.plan else ())
                if draft.next_period != member.fields["next_charge_on"]:
                    why = (
                        "skips a period that is nearly over"
                        if draft.skipped_periods
                        else "has paid until then"
                    )
                    self._note(member, f"is first charged on {draft.next_period}, since it {why}.")
                new.append(sign_up)
                summary.count(draft, runtime.local_day())
        if new and not options.dry_run:
            store_import(options, summary, new)

    def _is_new(self, member: Member, sign_up: SignUp, erased: Subscription | None) -> bool:
        subscriber, draft = sign_up.subscriber, sign_up.draft
        if here := subscriber.live_for(draft):
            self._summary.known += 1
            if not any(_price(row) == _price(draft) for row in here):
                self._note(
                    member,
                    f"pays {_price(here[0])} here and {_price(draft)} in the file. Nothing was changed.",
                )
        elif reason := sign_up.refusal:
            self._leave_out(member, EXPLANATIONS[reason])
        elif erased and erased.canceled_at and erased.canceled_at >= sign_up.consented_at:
            self._leave_out(member, "Its subscription was canceled, and then erased.")
        elif not self._options.add_similar and (similar := self._similar(subscriber, sign_up)):
            self._summary.known += 1
            which = f"{similar.id} ({similar.description}, {_price(similar)}, {similar.status})"
            self._note(member, f"taken for subscription {which}. If it is another, use --add-similar.")
        else:
            return True
        return False

    def _similar(self, subscriber: Subscriber, sign_up: SignUp) -> Subscription | None:
        """Files rename products. One who is left out can be added, but one charged twice has been wronged."""
        draft = sign_up.draft
        for row in subscriber.subscriptions:
            is_over = row.cancel_reason in _NEVER_BEGAN or (
                row.canceled_at and row.canceled_at < sign_up.consented_at
            )
            if is_over or (_identity(row) != _identity(draft) and _identity(row) in self._first_rows):
                continue
            if row.reference and draft.reference:
                is_alike = row.reference == draft.reference
            else:
                by_price = row.consent == Consent.EXISTING and not row.plan and _price(row) == _price(draft)
                is_alike = by_price or plain(row.description) == plain(draft.description)
            if is_alike:
                return row
        return None

    def _leave_out(self, member: Member, why: str) -> None:
        self._summary.leave_out(member.row, member.fields.get("msisdn", "no number"), why)

    def _note(self, member: Member, difference: str) -> None:
        self._summary.differences.append(f"row {member.row}, {member.fields['msisdn']}: {difference}")

    def _terms(self, plan_id: str) -> Terms:
        if plan_id not in self._plans:
            with self._runtime.db.read() as tx:
                self._plans[plan_id] = terms_of(self._runtime, tx, self._options.merchant, plan_id)
        return self._plans[plan_id]

    def _draft(self, member: Member) -> Subscription:
        """Most rows differ from an earlier one only in who they are, and then only that is checked."""
        terms = tuple(item for item in member.fields.items() if item[0] not in ("msisdn", "reference"))
        alike, reference = self._checked.get((terms, member.currency)), member.fields.get("reference")
        if alike is None or len(reference or "") > LONGEST_LINE:
            alike = self._checked_draft(member)
            if len(self._checked) < _TERMS_REMEMBERED:
                self._checked[terms, member.currency] = alike
        try:
            msisdn = payer_number(
                self._runtime.gateways[alike.gateway], member.fields["msisdn"], alike.currency
            )
        except InvalidInput as error:
            raise self._table.refusal(member, error.field, error.problem) from None
        draft = Subscription.new(**vars(alike))
        draft.msisdn, draft.reference = msisdn, reference
        return draft

    def _checked_draft(self, member: Member) -> Subscription:
        options = self._options
        try:
            given = {"gateway": options.gateway, "plan": options.plan, "consent": "existing"} | member.fields
            request = SubscriptionRequest.model_validate(given)
            if request.next_charge_on is None:  # a blank would otherwise charge today
                raise InvalidInput("next_charge_on", "is required")
            if request.plan:  # a member can be on the plan at an older price
                plan = self._terms(request.plan).plan
                request = filled_in(
                    request, Plan.new(**vars(plan) | {"amount": request.amount or plan.amount})
                )
            draft = draft_subscription(self._runtime, options.merchant, request, "")
            if member.currency not in (None, draft.currency, "kr" if draft.currency in _CROWNS else None):
                raise InvalidInput(
                    "amount", f"is in {member.currency}, but would be charged in {draft.currency}"
                )
        except ValidationError as error:
            fault = error.errors()[0]
            problem = fault["msg"].removeprefix("Value error, ")
            raise self._table.refusal(member, str(fault["loc"][0]), problem) from None
        except InvalidInput as error:
            raise self._table.refusal(member, error.field, error.problem) from None
        draft.import_id = self._summary.id
        return draft


def _identity(row: Subscription) -> tuple[str, str]:
    return row.msisdn, row.reference or plain(row.description)


def _price(row: Subscription) -> str:
    return f"{format_amount(row.amount, row.currency)} {row.interval}"


def _erased_by_old_id(tx: Transaction, drafts: Sequence[Subscription]) -> dict[str, Subscription]:
    """Of a member whom release 0.1.0 imported and erased, nothing is left but an id derived from the row."""
    if not tx.first(Subscription, Subscription.c.msisdn == ""):
        return {}
    names = {
        row.id: f"{row.gateway} {row.msisdn} {row.reference or row.description.casefold()}" for row in drafts
    }
    new_ids = {str(uuid.uuid5(_OLD_ID_NAMESPACE, name)): new_id for new_id, name in names.items()}
    return {new_ids[row.id]: row for row in tx.having(Subscription, "id", new_ids) if not row.msisdn}
