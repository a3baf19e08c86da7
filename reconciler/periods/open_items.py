"""What is still open: as it stands now for open days, and as it stood at the close for closed ones."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel

from billing.cases.tables import Case, CaseStatus
from billing.clock import start_of_day
from billing.ledger.days import ONE_DAY
from billing.ledger.posting import closed_through, closing_of
from billing.payments.tables import Payment, PaymentStatus
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.store.rows import Row
from billing.store.transaction import Condition, Transaction
from reconciler.periods.tables import OpenAtClose
from reconciler.statements.tables import COUNTS, Statement

_UNSETTLED = (PaymentStatus.PENDING, PaymentStatus.UNKNOWN)
_WAITING = (ReversalStatus.PROPOSED, ReversalStatus.APPROVED, ReversalStatus.SUBMITTED, ReversalStatus.MANUAL)
_OPEN_NOW: dict[str, tuple[type[Row], Condition]] = {
    "case": (Case, Case.c.status == CaseStatus.OPEN),
    "reversal": (Reversal, Reversal.c.status.in_(_WAITING)),
}


class Tally(BaseModel):
    currency: str
    count: int
    amount: int


class Unsettled(Tally):
    """Payments made in these days that are in none of the totals yet."""

    status: PaymentStatus


@dataclass(frozen=True)
class OpenItems:
    runtime: Runtime
    tx: Transaction
    first_day: date
    last_day: date

    def unsettled(self, *where: Condition) -> list[Unsettled]:
        made = [self._made_since(self.first_day), Payment.c.created_at < self._end, *where]
        money = (Payment.c.currency, Payment.c.amount)
        kept = (
            sa.select(*money, OpenAtClose.c.state.label("status"))
            .join_from(OpenAtClose.table, Payment.table, Payment.c.id == OpenAtClose.c.object_id)
            .where(OpenAtClose.c.last_day >= self.first_day, OpenAtClose.c.state.in_(_UNSETTLED), *made)
        )
        live = sa.select(*money, Payment.c.status).where(*self._unsettled_on_open_days(), *where)
        both = sa.union_all(kept, live).subquery()
        tallies = _tallied(both.c.amount, both.c.currency, both.c.status)
        return [Unsettled.model_validate(row) for row in self.tx.execute(tallies).mappings()]

    def waiting_reversals(self, *where: Condition) -> list[Tally]:
        tallies = _tallied(Reversal.c.amount, Reversal.c.currency).where(self._open("reversal"), *where)
        return [Tally.model_validate(row) for row in self.tx.execute(tallies).mappings()]

    def cases(self) -> Condition:
        return self._open("case")

    def keep(self) -> None:
        """Stores what is open now, and which statements are in. For the close, before it is recorded."""
        day = sa.literal(self.last_day, sa.Date)
        selections = [
            sa.select(day, Payment.c.status, Payment.c.id).where(*self._unsettled_on_open_days()),
            sa.select(day, sa.literal("statement"), Statement.c.id).where(COUNTS),
            *(
                sa.select(day, sa.literal(state), model.c.id).where(self._open(state))
                for state, (model, _) in _OPEN_NOW.items()
            ),
        ]
        for selection in selections:
            self.tx.execute(sa.insert(OpenAtClose.table).from_select(list(OpenAtClose.c), selection))

    def _open(self, state: str) -> Condition:
        """Older ones count too, but not those about a payment that was made after the last day."""
        model, is_open = _OPEN_NOW[state]
        if closing := closing_of(self.tx, self.last_day):
            kept = (OpenAtClose.c.last_day == closing.last_day, OpenAtClose.c.state == state)
            is_open = model.c.id.in_(sa.select(OpenAtClose.c.object_id).where(*kept))
        later = Payment.table.alias()
        return is_open & ~sa.exists().where(later.c.id == model.c.payment_id, later.c.created_at >= self._end)

    def _unsettled_on_open_days(self) -> list[Condition]:
        last_closed = closed_through(self.tx)
        first_day = max(self.first_day, last_closed + ONE_DAY) if last_closed else self.first_day
        return [
            Payment.c.status.in_(_UNSETTLED),
            self._made_since(first_day),
            Payment.c.created_at < self._end,
        ]

    def _made_since(self, day: date) -> Condition:
        return Payment.c.created_at >= start_of_day(day, self.runtime.settings.timezone)

    @property
    def _end(self) -> datetime:
        return start_of_day(self.last_day + ONE_DAY, self.runtime.settings.timezone)


def _tallied(amount: sa.ColumnElement[int], *keys: sa.ColumnElement[Any]) -> sa.Select[*tuple[Any, ...]]:
    sums = (sa.func.count().label("count"), sa.func.sum(amount).label("amount"))
    return sa.select(*keys, *sums).group_by(*keys).order_by(*keys)
