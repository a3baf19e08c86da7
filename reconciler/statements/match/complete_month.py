"""What it proves that an unknown payment is not on a statement that has all of its month.

A failed renewal is tried again, so a wrong conclusion here charges someone twice. Any sign that the
file could have the payment, or could have left it out, keeps it unknown.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, timedelta

import sqlalchemy as sa

from billing.clock import start_of_day
from billing.errors import InvalidInput
from billing.ledger.days import ONE_DAY, Month
from billing.payments.steps import FINAL_WORD_WITHIN
from billing.payments.tables import Payment, PaymentStatus
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from reconciler.statements.match.result import MatchResult
from reconciler.statements.read.lines import Lines
from reconciler.statements.tables import DIFFERS, LineType, Statement, StatementLine, published, unexplained

LEFT_UNKNOWN = {
    "last_hours": "They were made in the month's last 72 hours, and may be on the next statement.",
    "look_alike": "A line that fits no payment has the same amount at the same time, and may be theirs.",
    "not_covered": "Billed payments of the same days are missing too, so the file does not cover those days.",
}
_LINE = StatementLine.c


def over_the_month(runtime: Runtime, lines: Lines, month: Month) -> Lines:
    """The same lines, taken to cover the whole month."""
    if month.last_day >= runtime.local_day():
        raise InvalidInput("complete", say("{month} has not ended, so no file has all of it", month=month))
    if len(lines) and not any(Month.of(day) == month for day in set(lines.days)):
        raise InvalidInput(
            "complete",
            say(
                "no line is in {month}; the file is from {day1} to {day2}",
                month=month,
                day1=lines.first_day,
                day2=lines.last_day,
            ),
        )
    first, last = lines.first_day or date.max, lines.last_day or date.min
    return replace(lines, first_day=min(first, month.first_day), last_day=max(last, month.last_day))


@dataclass(frozen=True)
class _Gaps:
    """What speaks against the file having everything."""

    listed_days: Collection[date]
    lacking_days: Collection[date]
    """Those of billed payments that no statement has."""
    strays: Collection[tuple[date, int, str | None]]

    def doubt(self, payment: Payment, first: date, last: date) -> str | None:
        """It could have been billed on any day from `first` to `last`."""
        for day, amount, msisdn in self.strays:
            if (
                first <= day <= last
                and amount == payment.amount
                and (not msisdn or payment.msisdn in (None, msisdn))
            ):
                return "look_alike"
        begins, ends = min(self.listed_days, default=date.max), max(self.listed_days, default=date.min)
        for day in self.lacking_days:
            is_cut_off = (day < begins and first < begins) or (day > ends and last > ends)
            if is_cut_off or first <= day <= last:
                return "not_covered"
        return None


def judge_absent(
    runtime: Runtime, tx: Transaction, statement: Statement, match: MatchResult, month: Month
) -> None:
    """Sets the statement's `not_billed` and `left_unknown`."""
    if match.other_accounts.total() > sum(map(bool, match.payment_ids)):
        account = match.other_accounts.most_common(1)[0][0]
        raise InvalidInput(
            "complete",
            say("the lines fit the account {other}, not {account}", other=account, account=statement.gateway),
        )
    zone = runtime.settings.timezone
    start, end = start_of_day(month.first_day, zone), start_of_day(month.last_day + ONE_DAY, zone)
    on_a_statement = sa.exists().where(_LINE.payment_id == Payment.c.id, _LINE.row.is_not(None), published())
    made = (Payment.c.created_at >= start, Payment.c.created_at < end, Payment.c.gateway == statement.gateway)
    unknown = tx.all(Payment, Payment.c.status == PaymentStatus.UNKNOWN, *made, ~on_a_statement)
    listed = {payment.id for payment in unknown}.intersection(match.payment_ids)
    gaps, currencies = _gaps(tx, statement, match), set(match.lines.currencies)
    lacking_currencies = {line.currency for line in match.missing} - currencies
    left: Counter[str] = Counter()
    for payment in (payment for payment in unknown if payment.id not in listed):
        latest = max(payment.created_at, payment.called_at or payment.created_at) + FINAL_WORD_WITHIN
        first = runtime.local_day(payment.created_at - timedelta(hours=2))  # a gateway may count in UTC
        if latest >= end:
            left["last_hours"] += 1
        elif payment.currency in lacking_currencies:
            left["not_covered"] += 1
        elif doubt := gaps.doubt(payment, first, runtime.local_day(latest)):
            left[doubt] += 1
        else:
            statement.not_billed.append(payment.id)
    statement.left_unknown = dict(left)


def _gaps(tx: Transaction, statement: Statement, match: MatchResult) -> _Gaps:
    earlier = sa.select(_LINE.day, _LINE.amount, _LINE.msisdn).where(
        DIFFERS, _LINE.gateway == statement.gateway, _LINE.payment_id.is_(None), published(), unexplained()
    )
    strays = {(day, amount, msisdn) for day, amount, msisdn in tx.execute(earlier)} | {
        (line.day, line.amount, line.msisdn)
        for line in match.judged.values()
        if line.payment_id is None and line.type is LineType.CHARGE
    }
    return _Gaps(set(match.lines.days), {line.day for line in match.missing}, strays)
