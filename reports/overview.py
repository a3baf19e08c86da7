"""The state of things at a glance. Its cost does not grow with the number of payments."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import sqlalchemy as sa

from billing.cases.tables import Case, CaseStatus
from billing.facts import FailureCode
from billing.ledger.tables import LedgerTotal
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.store.rows import Row
from billing.store.transaction import Condition, ResultRow, Transaction
from reconciler.adjustments.tables import WAITING, Adjustment
from reconciler.payouts.importing import open_questions
from reconciler.periods.closing import list_periods
from reports.payout_ties import payout_ties
from reports.sums import AMOUNTS, amount_sums

DAYS = 30
SAMPLE_SIZE = 2000
COUNTED_UP_TO = 1000
TOP_REASONS = 6
LONG_PENDING = timedelta(hours=1)


@dataclass
class Takings:
    """One currency, over the last `DAYS` days."""

    currency: str
    billed_by_day: dict[date, int]
    gross: int = 0
    reversed: int = 0
    fees: int = 0

    @property
    def net(self) -> int:
        return self.gross - self.reversed - self.fees


@dataclass(frozen=True)
class OperatorRate:
    operator: str | None
    billed: int
    settled: int
    """Billed or failed. A payment with no final word counts neither way."""


@dataclass(frozen=True)
class Attention:
    """Each count of payments, reversals or cases stops at `COUNTED_UP_TO`."""

    proposed_reversals: int
    manual_reversals: int
    open_cases: int
    long_pending: int
    months_to_close: list[str]
    waiting_adjustments: int = 0
    bank_questions: int = 0
    differing_payouts: int = 0


@dataclass(frozen=True)
class Overview:
    takings: list[Takings]
    attention: Attention
    sampled: int
    """The rates and reasons are those of the latest payments, this many."""
    sampled_since: datetime | None
    operators: list[OperatorRate]
    failed: int
    failure_reasons: list[tuple[FailureCode, int]]


def build_overview(runtime: Runtime, merchant: str | None = None) -> Overview:
    periods = [] if merchant else list_periods(runtime)  # a month is closed for all merchants at once
    months_to_close = [period.month for period in reversed(periods) if period.status == "open"]
    with runtime.db.snapshot() as tx:
        takings = _takings(tx, merchant, runtime.local_day())
        attention = _attention(tx, merchant, runtime.clock.now(), months_to_close)
        sample = _latest_payments(tx, merchant)
    reasons = Counter(row.failure_code for row in sample if row.status == PaymentStatus.FAILED)
    return Overview(
        takings=takings,
        attention=attention,
        sampled=len(sample),
        sampled_since=sample[-1].created_at if sample else None,
        operators=_operator_rates(sample),
        failed=reasons.total(),
        failure_reasons=[(code, count) for code, count in reasons.most_common(TOP_REASONS) if code],
    )


def _of(merchant: str | None, model: type[Row]) -> list[Condition]:
    return [model.c.merchant == merchant] if merchant else []


def _takings(tx: Transaction, merchant: str | None, today: date) -> list[Takings]:
    days = [today - timedelta(days=back) for back in reversed(range(DAYS))]
    total = LedgerTotal.c
    sums = (
        sa.select(total.currency, total.day, *amount_sums(LedgerTotal))
        .where(
            total.day.between(days[0], today), total.kind.in_(AMOUNTS.values()), *_of(merchant, LedgerTotal)
        )
        .group_by(total.day, total.currency)
    )
    by_currency: dict[str, Takings] = {}
    for row in tx.execute(sums):
        takings = by_currency.setdefault(row.currency, Takings(row.currency, dict.fromkeys(days, 0)))
        takings.billed_by_day[row.day] = row.gross
        for name in AMOUNTS:
            vars(takings)[name] += getattr(row, name)
    return sorted(by_currency.values(), key=lambda takings: (-takings.gross, takings.currency))


def _attention(tx: Transaction, merchant: str | None, now: datetime, months_to_close: list[str]) -> Attention:
    def count(model: type[Row], status: str, *where: Condition) -> int:
        # In the order of the index on status, so that PostgreSQL does not try its luck with a scan.
        made, where = model.c.created_at, (*where, *_of(merchant, model))
        some = sa.select(made).where(model.c.status == status, *where).order_by(made).limit(COUNTED_UP_TO)
        return tx.execute(sa.select(sa.func.count()).select_from(some.subquery())).scalar() or 0

    return Attention(
        proposed_reversals=count(Reversal, ReversalStatus.PROPOSED),
        manual_reversals=count(Reversal, ReversalStatus.MANUAL),
        open_cases=count(Case, CaseStatus.OPEN),
        long_pending=count(Payment, PaymentStatus.PENDING, Payment.c.created_at < now - LONG_PENDING),
        waiting_adjustments=tx.count(Adjustment, WAITING, *_of(merchant, Adjustment)),
        bank_questions=len(open_questions(tx, merchant)),
        differing_payouts=sum(tie.is_unexplained for tie in payout_ties(tx, merchant)),
        months_to_close=months_to_close,
    )


def _latest_payments(tx: Transaction, merchant: str | None) -> Sequence[ResultRow]:
    columns = [Payment.c[name] for name in ("status", "operator", "failure_code", "created_at")]
    newest_first = (Payment.c.created_at.desc(), Payment.c.id.desc())
    latest = sa.select(*columns).where(*_of(merchant, Payment))
    return tx.execute(latest.order_by(*newest_first).limit(SAMPLE_SIZE)).all()


def _operator_rates(sample: Sequence[ResultRow]) -> list[OperatorRate]:
    outcomes: defaultdict[str | None, list[bool]] = defaultdict(list)
    for payment in sample:
        if payment.status in (*CHARGED, PaymentStatus.FAILED):
            outcomes[payment.operator].append(payment.status in CHARGED)
    rates = [OperatorRate(operator, sum(billed), len(billed)) for operator, billed in outcomes.items()]
    return sorted(rates, key=lambda rate: (rate.operator is None, -rate.settled, rate.operator))
