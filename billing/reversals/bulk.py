"""Giving back all the billed payments that fit a filter."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.chunks import in_chunks
from billing.errors import Conflict
from billing.keys.approval import needs_two
from billing.keys.tables import Role
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.reversals.decisions import NOT_APPROVED, ask_for_reversal
from billing.reversals.state import lock_for_reversal
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Condition, ResultRow

_IN_A_COMMIT = 100


class BulkTotal(BaseModel):
    currency: str
    count: int
    amount: int


class BulkResult(BaseModel):
    dry_run: bool
    count: int = Field(description="The billed payments that fit, and are not being given back already")
    totals: list[BulkTotal]
    left_out: dict[str, int] = Field(
        description="Those that are not in `count`: `already_reversed`, `partly_refunded` or `observing`"
    )
    needs_second_approval: bool
    approved: int = 0
    proposed: int = Field(default=0, description="They wait for a second person to send the same request")


class BulkReversal:
    """The payments are chosen once, so that none joins in between the count and the refunds."""

    def __init__(self, runtime: Runtime, where: Sequence[Condition]) -> None:
        self._runtime = runtime
        self._chosen: list[ResultRow] = []
        self._left_out: Counter[str] = Counter()
        self._earlier_notes: Counter[str] = Counter()
        self._sums: Counter[tuple[str, str]] = Counter()
        columns = (
            *Payment.c["id", "merchant", "gateway", "amount", "currency", "status", "goodwill"],
            *Reversal.c["note", "bulk_total"],
            Reversal.c.status.label("reversal"),
        )
        query = sa.select(*columns).outerjoin_from(Payment.table, Reversal.table)
        with runtime.db.snapshot() as tx:
            for row in tx.stream(query.where(*where, Payment.c.status.in_(CHARGED)).order_by(Payment.c.id)):
                if reason := self._why_not(row):
                    self._left_out[reason] += 1
                    self._earlier_notes[row.note] += row.bulk_total is not None
                else:
                    self._chosen.append(row)
                    self._sums[row.merchant, row.currency] += row.amount

    def _why_not(self, row: ResultRow) -> str | None:
        if row.status == PaymentStatus.REVERSED or row.reversal not in (None, *NOT_APPROVED):
            return "already_reversed"
        gateway = self._runtime.gateways.get(row.gateway)
        if gateway and gateway.capabilities.reverses and self._runtime.is_observing(row.gateway):
            return "observing"
        return "partly_refunded" if row.goodwill else None

    def preview(self) -> BulkResult:
        counts, amounts = Counter(row.currency for row in self._chosen), Counter[str]()
        for (_, currency), amount in self._sums.items():
            amounts[currency] += amount
        return BulkResult(
            dry_run=True,
            count=len(self._chosen),
            totals=[
                BulkTotal(currency=one, count=counts[one], amount=amounts[one]) for one in sorted(counts)
            ],
            left_out=dict(self._left_out),
            needs_second_approval=any(needs_two(self._runtime, who, amounts[one]) for who, one in self._sums),
        )

    def run(self, expected_count: int, actor: str, note: str, role: Role) -> BulkResult:
        """After a crash the same request finishes it, since what it has approved is known by its note."""
        runtime, result = self._runtime, self.preview()
        if expected_count not in (result.count, result.count + self._earlier_notes[note]):
            raise Conflict(
                "count_differs",
                say(
                    "the filter fits {count} payment(s), and not {expected}; nothing was reversed",
                    count=result.count,
                    expected=expected_count,
                ),
            )
        totals = {total.currency: total.amount for total in result.totals}
        # On PostgreSQL each goes alone, so that no stop or report waits for a hundred others.
        for chunk in in_chunks([row.id for row in self._chosen], _IN_A_COMMIT if runtime.db.path else 1):
            with runtime.db.write() as tx:
                for payment in lock_for_reversal(runtime, tx, chunk).values():
                    with suppress(Conflict):  # it has been decided otherwise since it was counted
                        made = ask_for_reversal(
                            runtime, tx, payment, actor, note, role, totals[payment.currency]
                        )
                        result.proposed += made.status == ReversalStatus.PROPOSED
                        result.approved += made.status != ReversalStatus.PROPOSED
        return result.model_copy(update={"dry_run": False})
