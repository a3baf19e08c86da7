"""Brings the ledger into line with verdicts, by posting only the difference."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime
from operator import attrgetter

from billing.facts import REFUNDED_FROM_BANK, Source
from billing.fees import FeeRule, rule_in_force
from billing.ledger.posting import entry, post
from billing.ledger.tables import EntryKind, LedgerEntry
from billing.ledger.vat import UNCLASSIFIED, terms_of_fee, terms_of_sale, vat_in
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.payments.verdict import PaymentTransition
from billing.runtime import Runtime
from billing.store.transaction import Transaction

_AMOUNT, _BY_REVISION = attrgetter("amount"), attrgetter("revision")


def book(runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    moved = [
        item
        for item in judged
        if item.changed and (item.verdict.status in CHARGED or item.status_before in CHARGED)
        if not item.payment.is_history or PaymentStatus.REVERSED in (item.verdict.status, item.status_before)
    ]
    booked: defaultdict[str | None, list[LedgerEntry]] = defaultdict(list)
    for row in tx.where_in(LedgerEntry, "payment_id", [item.payment.id for item in moved]):
        booked[row.payment_id].append(row)
    now = runtime.clock.now()
    missing = (_missing(runtime, item, booked[item.payment.id], now) for item in moved)
    post(tx, [row for rows in missing for row in rows])


def _missing(
    runtime: Runtime, judged: PaymentTransition, booked: list[LedgerEntry], now: datetime
) -> list[LedgerEntry]:
    """A change of mind is booked today. A mistake is taken back on its own day, as if it was never made."""
    payment, verdict, rows = judged.payment, judged.verdict, list(booked)
    # A correction takes the operator of what it corrects, so that the two cancel in every grouping.
    operator = booked[0].operator if booked else payment.operator or ""
    # And its VAT terms, whatever the settings say by now. A reversal has those of its charge.
    terms = {row.kind: row.vat_terms for row in sorted(booked, key=_BY_REVISION)}

    def balance(kind: EntryKind) -> int:
        return sum(row.amount for row in rows if row.kind == kind)

    def reach(kind: EntryKind, target: int, day: date) -> None:
        alike = [row for row in rows if row.kind == kind]
        if difference := target - sum(map(_AMOUNT, alike)):
            own = terms.get(EntryKind.CHARGE if kind == EntryKind.REVERSAL else kind, UNCLASSIFIED)
            vat = vat_in(target, own) - sum(row.vat for row in alike) if own else 0
            rows.append(
                entry(
                    kind,
                    difference,
                    currency=payment.currency,
                    day=day,
                    payment_id=payment.id,
                    revision=len(alike),
                    merchant=payment.merchant,
                    gateway=payment.gateway,
                    operator=operator,
                    business_model=payment.business_model or "",
                    service_code=payment.service_code or "",
                    created_at=now,
                    vat=vat,
                    vat_terms=own,
                )
            )

    def take_back(kind: EntryKind) -> None:
        for day, amount in _standing(rows, kind).items():
            reach(kind, balance(kind) - amount, day)

    if verdict.status not in CHARGED:
        for kind in (EntryKind.CHARGE, EntryKind.FEE, EntryKind.REVERSAL, EntryKind.PAID_FROM_BANK):
            if judged.corrected:
                take_back(kind)
            reach(kind, 0, runtime.local_day())
        return rows[len(booked) :]

    billed_on = runtime.local_day(verdict.billed_at)
    account = runtime.settings.gateways.get(payment.gateway)
    fee_rule = fee_rule_of(runtime, payment, billed_on)
    if payment.is_history:
        # Its charge is in the other system's books, but a refund since then moves money in these.
        terms.setdefault(
            EntryKind.CHARGE, terms.get(EntryKind.REVERSAL, vat_terms_of(runtime, payment, billed_on))
        )
        starts_on = account.books_start_on if account else None
        if (
            verdict.status == PaymentStatus.REVERSED
            and starts_on
            and runtime.local_day(verdict.reversed_at) < starts_on
        ):
            return []
    elif not booked or not balance(EntryKind.CHARGE):
        day, earlier = billed_on, _standing(rows, EntryKind.CHARGE) if booked else {}
        if judged.corrected:
            day = max(earlier, default=billed_on)
        elif earlier or (booked and any(item.source == Source.DECISION for item in judged.evidence)):
            day = runtime.local_day()
        if not earlier:
            terms[EntryKind.CHARGE] = vat_terms_of(runtime, payment, billed_on)
        if not earlier or EntryKind.FEE not in terms:
            terms[EntryKind.FEE] = terms_of_fee(fee_rule, runtime.settings.journal)
        reach(EntryKind.CHARGE, payment.amount, day)
        reach(EntryKind.FEE, fee_rule.fee_on(payment.amount), day)
    if verdict.status == PaymentStatus.REVERSED:
        # Never before the charge, which may be booked on another day than the evidence now names.
        charged_on = max(
            (row.late_for or row.day for row in rows if row.kind == EntryKind.CHARGE), default=billed_on
        )
        reversed_on = max(charged_on, runtime.local_day(verdict.reversed_at))
        reach(EntryKind.REVERSAL, payment.amount, reversed_on)
        if any(item.source == Source.SERVICE and item.code == REFUNDED_FROM_BANK for item in judged.evidence):
            reach(EntryKind.PAID_FROM_BANK, payment.amount, reversed_on)
        elif fee_rule.returned_on_reversal:
            reach(EntryKind.FEE, 0, reversed_on)
    elif judged.status_before == PaymentStatus.REVERSED:
        take_back(EntryKind.REVERSAL)
        take_back(EntryKind.PAID_FROM_BANK)
        fees = [row for row in rows if row.kind == EntryKind.FEE]
        if fees and not balance(EntryKind.FEE):
            reach(EntryKind.FEE, -fees[-1].amount, fees[-1].late_for or fees[-1].day)
    return rows[len(booked) :]


def fee_rule_of(runtime: Runtime, payment: Payment, day: date) -> FeeRule:
    account = runtime.settings.gateways.get(payment.gateway)
    return rule_in_force(account.fees if account else [], payment.business_model, day)


def vat_terms_of(runtime: Runtime, payment: Payment, day: date) -> str:
    if not runtime.settings.vat:
        return UNCLASSIFIED
    defaults = runtime.merchant(payment.merchant).vat
    return terms_of_sale(runtime.settings.vat, defaults, payment.vat_class, payment.product_category, day)


def _standing(rows: Sequence[LedgerEntry], kind: EntryKind) -> dict[date, int]:
    """What these entries come to on each day that they belong to, where that is anything."""
    sums: Counter[date] = Counter()
    for row in rows:
        if row.kind == kind:
            sums[row.late_for or row.day] += row.amount
    return {day: amount for day, amount in sums.items() if amount}
