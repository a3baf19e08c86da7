"""Taking over existing subscribers from a spreadsheet."""

import uuid
from collections.abc import Iterator, Sequence
from copy import copy
from typing import IO
from weakref import WeakKeyDictionary

from pydantic import ValidationError

from billing.errors import InvalidInput
from billing.inputs import LONGEST_LINE
from billing.money import format_amount
from billing.payments.product import payer_number
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.imports.batches import ImportBatch, ImportOptions, ImportSummary, import_batch
from billing.subscriptions.imports.member_file import Member, MemberFile, MemberTerms
from billing.subscriptions.plans.terms import CurrentPlan, current_plan, filled_in
from billing.subscriptions.rules.consent import EXPLANATIONS
from billing.subscriptions.rules.subscriber import Subscriber, plain
from billing.subscriptions.schemas import SubscriptionRequest
from billing.subscriptions.signups import SignUp, draft_subscription
from billing.subscriptions.tables import UNDATED, CancelReason, Consent, ConsentEventKind, Subscription
from billing.tabular.columns import Hints

_CROWNS = ("NOK", "SEK", "DKK")
_NEVER_BEGAN = (CancelReason.IMPORT_UNDONE, CancelReason.FIRST_PAYMENT_FAILED)
_OLD_ID_NAMESPACE = uuid.UUID("b7a3e1c4-2d68-4f0b-8e57-51c9a0d4f6e2")


class Importer:
    """Every row is checked before any is stored. Repeating it adds only what is missing."""

    def __init__(self, runtime: Runtime, file: IO[bytes], hints: Hints, options: ImportOptions) -> None:
        merchant = options.merchant
        self._runtime, self._options = runtime, options
        self._checked: WeakKeyDictionary[MemberTerms, Subscription] = WeakKeyDictionary()
        self._plans: dict[str, CurrentPlan] = {}
        gateway = options.gateway or (options.plan and self._terms(options.plan).plan.gateway)
        has_default = gateway or runtime.merchant(merchant).default_gateway
        region = runtime.gateway_of(merchant, gateway).capabilities.region if has_default else "NO"
        self._table = MemberFile(file, runtime.settings.timezone, hints, region, bool(options.plan))
        self._first_rows: dict[tuple[str, str], tuple[int, int]] = {}
        self._summary = ImportSummary(runtime.new_id(), self._table.passed_over)

    def run(self) -> ImportSummary:
        for members in self._table.batches():
            for member in members:
                self._check(member)
        for members in self._table.batches():
            wanted = list(self._wanted(members))
            numbers = [draft.msisdn for _, draft in wanted]
            with import_batch(self._runtime, self._options, self._summary, numbers) as batch:
                erased = _erased_by_old_id(batch.repository.tx, [draft for _, draft in wanted])
                for member, draft in wanted:
                    self._take(batch, member, draft, erased.get(draft.id))
        return self._summary

    def _check(self, member: Member) -> None:
        """Most rows differ from an earlier one only in who they are, and then only that is checked."""
        if member.terms.has_left:
            return
        if len(member.reference or "") > LONGEST_LINE:
            self._checked_draft(member)
        alike = self._alike(member)
        try:
            payer_number(self._runtime.gateways[alike.gateway], member.msisdn, alike.currency)
        except InvalidInput as error:
            raise self._table.refusal(member, error.field, error.problem) from None
        identity = _identity(member, alike.description)
        terms = hash((member.reference, *member.terms.fields.values()))
        row, earlier_terms = self._first_rows.setdefault(identity, (member.row, terms))
        if terms != earlier_terms:
            problem = f"is on other terms in row {row}; if both are meant, give each a reference"
            raise self._table.refusal(member, "msisdn", problem)

    def _wanted(self, members: Sequence[Member]) -> Iterator[tuple[Member, Subscription]]:
        now = self._runtime.clock.now()
        for member in members:
            if member.terms.has_left:
                self._leave_out(
                    member, "The file says that this member is not to be charged. Nothing here was canceled."
                )
                continue
            draft = copy(self._alike(member))
            draft.id, draft.created_at = self._runtime.new_id(), now
            draft.msisdn, draft.reference = member.msisdn, member.reference
            if self._first_rows[_identity(draft, draft.description)][0] != member.row:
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

    def _take(
        self, batch: ImportBatch, member: Member, draft: Subscription, erased: Subscription | None
    ) -> None:
        said = member.terms.fields
        sign_up = SignUp(
            batch.subscribers[draft.msisdn], draft, said.get("consented_at", UNDATED), self._summary.id
        )
        if self._is_new(member, sign_up, erased):
            sign_up.add(self._terms(draft.plan).upcoming if draft.plan else ())
            if draft.next_period != said["next_charge_on"]:
                why = "skips a period that is nearly over" if draft.skipped_periods else "has paid until then"
                self._note(member, f"is first charged on {draft.next_period}, since it {why}.")
            stops = [entry for entry in sign_up.subscriber.events if entry.kind == ConsentEventKind.STOP]
            if stopped := {stop.description or "" for stop in stops if stop.at > sign_up.consented_at}:
                names = ", ".join(sorted(stopped))
                self._note(member, f"has stopped {names}. Check that this is another service.")
            batch.new.append(draft)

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
            its = _identity(row, row.description)
            if is_over or (its != _identity(draft, draft.description) and its in self._first_rows):
                continue
            if row.reference and draft.reference:
                is_alike = row.reference == draft.reference
            else:
                shorter, longer = sorted((plain(row.description), plain(draft.description)), key=len)
                may_be_renamed = (
                    row.consent == Consent.EXISTING and not row.plan
                ) or f" {shorter} " in f" {longer} "
                is_alike = shorter == longer or (may_be_renamed and _price(row) == _price(draft))
            if is_alike:
                return row
        return None

    def _leave_out(self, member: Member, why: str) -> None:
        self._summary.leave_out(member.row, member.msisdn, why)

    def _note(self, member: Member, difference: str) -> None:
        self._summary.differences.append(f"row {member.row}, {member.msisdn}: {difference}")

    def _terms(self, plan_id: str) -> CurrentPlan:
        if plan_id not in self._plans:
            with self._runtime.db.read() as tx:
                self._plans[plan_id] = current_plan(self._runtime, tx, self._options.merchant, plan_id)
        return self._plans[plan_id]

    def _alike(self, member: Member) -> Subscription:
        """The draft of the first member on these terms."""
        if (alike := self._checked.get(member.terms)) is None:
            alike = self._checked[member.terms] = self._checked_draft(member)
        return alike

    def _checked_draft(self, member: Member) -> Subscription:
        options = self._options
        try:
            given = {"gateway": options.gateway, "plan": options.plan, "consent": "existing"} | member.fields
            request = SubscriptionRequest.model_validate(given)
            if request.next_charge_on is None:  # a blank would otherwise charge today
                raise InvalidInput("next_charge_on", "is required")
            if request.plan:  # a member can be on the plan at an older price
                plan = copy(self._terms(request.plan).plan)
                plan.amount = request.amount or plan.amount
                request = filled_in(request, plan)
            draft = draft_subscription(self._runtime, options.merchant, request, "")
            marked = member.terms.currency
            if marked not in (None, draft.currency, "kr" if draft.currency in _CROWNS else None):
                raise InvalidInput("amount", f"is in {marked}, but would be charged in {draft.currency}")
        except ValidationError as error:
            fault = error.errors()[0]
            problem = fault["msg"].removeprefix("Value error, ")
            raise self._table.refusal(member, str(fault["loc"][0]), problem) from None
        except InvalidInput as error:
            raise self._table.refusal(member, error.field, error.problem) from None
        draft.import_id = self._summary.id
        return draft


def _identity(who: Member | Subscription, description: str) -> tuple[str, str]:
    return who.msisdn, who.reference or plain(description)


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
    return {new_ids[row.id]: row for row in tx.where_in(Subscription, "id", new_ids) if not row.msisdn}
