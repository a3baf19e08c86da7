"""Taking over existing subscribers from a spreadsheet."""

import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import IO
from weakref import WeakKeyDictionary

import sqlalchemy as sa
from pydantic import ValidationError

from billing.chunks import in_chunks
from billing.errors import InvalidInput
from billing.inputs import LONGEST_LINE, check_not_ahead
from billing.payments.product import payer_number
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.imports import updates
from billing.subscriptions.imports.batches import ImportBatch, ImportOptions, ImportSummary, import_batch
from billing.subscriptions.imports.member_file import Member, MemberFile, MemberTerms
from billing.subscriptions.imports.updates import price_text
from billing.subscriptions.plans.terms import CurrentPlan, current_plan, filled_in
from billing.subscriptions.plans.unusual_prices import Offer
from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.consent import EXPLANATIONS, Refusal
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.rules.subscriber import NamedService, Subscriber, plain, same_service
from billing.subscriptions.schemas import SubscriptionRequest
from billing.subscriptions.signups import SignUp, draft_subscription
from billing.subscriptions.stops import enforce, log_external_stop
from billing.subscriptions.tables import (
    EXTERNAL,
    UNDATED,
    CancelReason,
    Consent,
    ConsentEventKind,
    MemberUpdate,
    Subscription,
    SubscriptionStatus,
)
from billing.tabular.columns import Hints
from billing.tabular.errors import UnreadableFile

_CROWNS = ("NOK", "SEK", "DKK")
_NEVER_BEGAN = (CancelReason.IMPORT_UNDONE, CancelReason.FIRST_PAYMENT_FAILED)
_NOT_TO_BE_CHARGED = "The file says that this member is not to be charged. Nothing here was canceled."
_STOPPED = "The file says that this member has sent a stop."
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
        self._left: list[Member] = []
        self._offers: Counter[Offer] = Counter()
        self._seen: set[str] = set()
        """With `update`: the subscriptions that the file speaks of."""
        self._summary = ImportSummary(runtime.new_id(), self._table.passed_over)

    def run(self) -> ImportSummary:
        for members in self._table.batches():
            for member in members:
                self._check(member)
        self._summary.judge_prices(self._runtime, self._options.merchant, self._offers)
        for members in self._table.batches():
            wanted = list(self._wanted(members))
            stopped = [member for member in members if member.terms.stopped_at and member.msisdn]
            numbers = [*(draft.msisdn for _, draft in wanted), *(member.msisdn for member in stopped)]
            with import_batch(self._runtime, self._options, self._summary, numbers) as batch:
                for member in stopped:
                    self._stop(batch, member)
                erased = _erased_by_old_id(batch.repository.tx, [draft for _, draft in wanted])
                for member, draft in wanted:
                    self._take(batch, member, draft, erased.get(draft.id))
        # Last, since one who has left may have come back in a later row.
        for left in in_chunks(self._left):
            numbers = [member.msisdn for member in left]
            with import_batch(self._runtime, self._options, self._summary, numbers) as batch:
                for member in left:
                    self._leave(batch, member)
        if self._options.update:
            self._list_missing()
        return self._summary

    def _check(self, member: Member) -> None:
        """Most rows differ from an earlier one only in who they are, and then only that is checked."""
        try:
            check_not_ahead("stopped_at", member.terms.stopped_at, self._runtime.clock.now())
        except InvalidInput as error:
            raise self._table.refusal(member, error.field, error.problem) from None
        if member.terms.has_left or (member.terms.stopped_at and not self._is_usable(member)):
            return
        if len(member.reference or "") > LONGEST_LINE:
            self._checked_draft(member)
        alike = self._alike(member)
        try:
            payer_number(self._runtime.gateways[alike.gateway], member.msisdn, alike.currency)
        except InvalidInput as error:
            raise self._table.refusal(member, error.field, error.problem) from None
        if member.terms.stopped_at:  # it may have come back, on other terms
            return
        self._offers[Offer.of(alike)] += 1
        identity = _identity(member, alike.description)
        charged_on = (value for name, value in member.terms.fields.items() if name != "campaign")
        terms = hash((member.reference, *charged_on))
        row, earlier_terms = self._first_rows.setdefault(identity, (member.row, terms))
        if terms != earlier_terms:
            problem = f"is on other terms in row {row}; if both are meant, give each a reference"
            raise self._table.refusal(member, "msisdn", problem)

    def _wanted(self, members: Sequence[Member]) -> Iterator[tuple[Member, Subscription]]:
        now = self._runtime.clock.now()
        for member in members:
            if member.terms.has_left and self._options.update and member.msisdn:
                self._left.append(member)
                continue
            if member.terms.has_left or (member.terms.stopped_at and not self._is_usable(member)):
                self._leave_out(member, _STOPPED if member.terms.stopped_at else _NOT_TO_BE_CHARGED)
                continue
            draft = copy(self._alike(member))
            draft.id, draft.created_at = self._runtime.new_id(), now
            draft.msisdn, draft.reference = member.msisdn, member.reference
            if (
                not member.terms.stopped_at
                and self._first_rows[_identity(draft, draft.description)][0] != member.row
            ):
                self._summary.known += 1
            elif self._lacks_consent(draft):
                self._leave_out(
                    member, f"{draft.gateway} knows no consent {draft.consent_id} for this number."
                )
            else:
                yield member, draft

    def _is_usable(self, member: Member) -> bool:
        """A stop counts even where the rest of its row makes no sense."""
        with suppress(UnreadableFile):
            return bool(self._alike(member))
        return False

    def _lacks_consent(self, draft: Subscription) -> bool:
        if not (self._options.check_consents and draft.consent_id):
            return False
        return self._runtime.gateways[draft.gateway].has_consent(draft.msisdn, draft.consent_id) is False

    def _take(
        self, batch: ImportBatch, member: Member, draft: Subscription, erased: Subscription | None
    ) -> None:
        said = member.terms.fields
        subscriber, consented_at = batch.subscribers[draft.msisdn], said.get("consented_at", UNDATED)
        sign_up = SignUp(subscriber, draft, consented_at, self._summary.id, names_its_day=True)
        if self._is_new(batch, member, sign_up, erased):
            draft.status = SubscriptionStatus.PAUSED if member.terms.is_paused else draft.status
            sign_up.add(self._terms(draft.plan).upcoming if draft.plan else ())
            if member.terms.is_paused:
                sign_up.subscriber.log(ConsentEventKind.PAUSE, draft)
            self._see(draft)
            if draft.next_period != said["next_charge_on"]:
                why = "skips a period that is nearly over" if draft.skipped_periods else "has paid until then"
                self._note(member, f"is first charged on {draft.next_period}, since it {why}.")
            stops = [entry for entry in sign_up.subscriber.events if entry.kind == ConsentEventKind.STOP]
            if stopped := {stop.description or "" for stop in stops if stop.at > sign_up.consented_at}:
                names = ", ".join(sorted(stopped))
                self._note(member, f"has stopped {names}. Check that this is another service.")
            batch.new.append(draft)

    def _is_new(
        self, batch: ImportBatch, member: Member, sign_up: SignUp, erased: Subscription | None
    ) -> bool:
        subscriber, draft = sign_up.subscriber, sign_up.draft
        if here := subscriber.live_for(draft):
            self._summary.known += 1
            same_price = [row for row in here if price_text(row) == price_text(draft)]
            if not member.terms.stopped_at:
                self._update(batch, member, (same_price or here)[0], draft)
        elif reason := sign_up.refusal:
            self._leave_out(member, EXPLANATIONS[reason])
            if reason == Refusal.STOPPED:
                self._keep_as_stopped(batch, sign_up)
        elif erased and erased.canceled_at and erased.canceled_at >= sign_up.consented_at:
            self._leave_out(member, "Its subscription was canceled, and then erased.")
        elif not self._options.add_similar and (similar := self._similar(subscriber, sign_up)):
            self._summary.known += 1
            which = f"{similar.id} ({similar.description}, {price_text(similar)}, {similar.status})"
            self._note(member, f"taken for subscription {which}. If it is another, use --add-similar.")
            if not similar.canceled_at:
                self._record(
                    batch,
                    member,
                    similar,
                    updates.move_later(subscriber, similar, draft.next_period, self._summary.id),
                )
        else:
            return True
        return False

    def _keep_as_stopped(self, batch: ImportBatch, sign_up: SignUp) -> None:
        """As if the stop had come after the file, so that the other system's later charges are still seen."""
        subscriber, draft = sign_up.subscriber, sign_up.draft
        is_moving_in = self._runtime.is_observing(draft.gateway) or any(
            event.kind == ConsentEventKind.STOP and event.how == EXTERNAL for event in subscriber.events
        )
        known = [row for row in subscriber.subscriptions if row.cancel_reason != CancelReason.IMPORT_UNDONE]
        if is_moving_in and not any(same_service(row, draft) for row in known):
            lifecycle.cancel(subscriber, draft, CancelReason.STOPPED)
            sign_up.add()
            batch.new.append(draft)

    def _update(self, batch: ImportBatch, member: Member, row: Subscription, draft: Subscription) -> None:
        subscriber, import_id, update = batch.subscribers[row.msisdn], self._summary.id, self._options.update
        self._record(batch, member, row, updates.move_later(subscriber, row, draft.next_period, import_id))
        # Without a column for it, a plan's price says nothing of a member's own.
        is_priced = "amount" in member.terms.fields and (row.interval, row.currency) == (
            draft.interval,
            draft.currency,
        )
        if update and is_priced:
            self._record(batch, member, row, updates.set_price(subscriber, row, Price.of(draft), import_id))
        elif price_text(row) != price_text(draft):
            self._note(
                member,
                f"pays {price_text(row)} here and {price_text(draft)} in the file. Nothing was changed.",
            )
        if update and member.terms.is_paused:
            self._record(batch, member, row, updates.pause(subscriber, row, import_id))
        elif member.terms.is_paused and row.status != SubscriptionStatus.PAUSED:
            self._note(member, "is paused in the file, and not here. Use --update to pause it.")
        elif update and row.status == SubscriptionStatus.PAUSED:
            self._note(member, "is paused here, and not in the file. Resume it if that is right.")

    def _record(self, batch: ImportBatch, member: Member, row: Subscription, changes: Iterator[str]) -> None:
        """Makes the changes, and keeps what an undo needs."""
        subscriber = batch.subscribers[row.msisdn]
        before = {name: getattr(row, name) for name in ("anchor", "period", "next_period", *updates.ARREARS)}
        logged = len(subscriber.events)
        self._summary.changed += (f"row {member.row}, {member.msisdn}: {change}" for change in changes)
        self._see(row)
        if len(subscriber.events) > logged:
            batch.updates.setdefault(
                row.id, MemberUpdate(import_id=self._summary.id, subscription_id=row.id, **before)
            )

    def _see(self, row: Subscription) -> None:
        if self._options.update:
            self._seen.add(row.id)

    def _named(self, member: Member) -> NamedService | None:
        """As much as a row that may lack fields says of its service."""
        fields = member.terms.fields
        if plan_id := fields.get("plan", self._options.plan):
            with suppress(InvalidInput):
                return NamedService(plan_id, None, self._terms(plan_id).plan.description)
        return NamedService(None, None, fields["description"]) if "description" in fields else None

    def _stop(self, batch: ImportBatch, member: Member) -> None:
        subscriber = batch.subscribers[member.msisdn]
        at = min(member.terms.stopped_at or subscriber.now, subscriber.now)
        if stops := log_external_stop(subscriber, self._named(member), at, self._summary.id):
            self._summary.stops += 1
            if not self._options.dry_run:
                enforce(batch.repository, subscriber, stops)

    def _leave(self, batch: ImportBatch, member: Member) -> None:
        subscriber, service = batch.subscribers[member.msisdn], self._named(member)
        rows = [
            row
            for row in (subscriber.live_for(service) if service else subscriber.live)
            if row.id not in self._seen and member.reference in (None, row.reference or member.reference)
        ]
        change, listed = (
            updates.pause if member.terms.is_paused else updates.cancel,
            len(self._summary.changed),
        )
        for row in rows:
            self._record(batch, member, row, change(subscriber, row, self._summary.id))
        if len(self._summary.changed) == listed:
            self._leave_out(member, _STOPPED if member.terms.stopped_at else _NOT_TO_BE_CHARGED)

    def _list_missing(self) -> None:
        options, columns = self._options, Subscription.c
        named = [
            columns[name] == value
            for name in ("merchant", "gateway", "plan")
            if (value := getattr(options, name))
        ]
        imported = sa.select(*columns["id", "msisdn", "description"]).where(
            *named, columns.import_id.is_not(None), columns.canceled_at.is_(None)
        )
        with self._runtime.db.read() as tx:
            self._summary.missing = [
                f"{row.msisdn}, {row.description} ({row.id})"
                for row in tx.stream(imported.order_by(columns.id))
                if row.id not in self._seen
            ]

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
                is_alike = shorter == longer or (may_be_renamed and price_text(row) == price_text(draft))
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


def _erased_by_old_id(tx: Transaction, drafts: Sequence[Subscription]) -> dict[str, Subscription]:
    """Of a member whom release 0.1.0 imported and erased, nothing is left but an id derived from the row."""
    if not tx.first(Subscription, Subscription.c.msisdn == ""):
        return {}
    names = {
        row.id: f"{row.gateway} {row.msisdn} {row.reference or row.description.casefold()}" for row in drafts
    }
    new_ids = {str(uuid.uuid5(_OLD_ID_NAMESPACE, name)): new_id for new_id, name in names.items()}
    return {new_ids[row.id]: row for row in tx.where_in(Subscription, "id", new_ids) if not row.msisdn}
