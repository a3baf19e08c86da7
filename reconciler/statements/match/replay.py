"""The other statements' lines, judged again as if an undone statement had never been imported.

Nothing is read or written here: the stored lines that are handed in are changed in place.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields
from datetime import date
from typing import Any

from reconciler.statements.match.outcome_of_line import (
    Line,
    PaymentSnapshot,
    judge_lines,
    judge_strays,
    missing_line,
)
from reconciler.statements.match.payment_of_line import NO_SUCH_ID
from reconciler.statements.match.result import stored_line
from reconciler.statements.tables import LineOutcome, LineType, Statement, StatementLine

JUDGEMENT = ("outcome", "counted", "is_evidence", "explained_by", "replaced")
"""A line has changed if one of these has."""
FOLLOWS_JUDGEMENT = ("detail", "our_amount", "our_fee", "differs")

_AS_WRITTEN = ("type", "day", "currency", "amount", "fee", "reference", "msisdn")


def replay_payment(
    undone: Statement,
    later: Sequence[Statement],
    lines: list[StatementLine],
    ours_given: Callable[[Sequence[StatementLine]], tuple[PaymentSnapshot, date | None]],
) -> None:
    """`ours_given` tells how the payment stood after some lines, and the day it was billed on, if it was.

    Where a later statement lacks a payment that only the undone one had, a line that says so is added.
    """
    before = _rewind(undone, later, lines)
    for statement in later:
        own = [line for line in lines if line.statement_id == statement.id]
        ours, billed_on = ours_given(before)
        if written := [line for line in own if line.row]:
            _judge_again(statement, before, written, lambda old, new, ours=ours: judge_lines(ours, old, new))
        reported = [line for line in before if not line.row and line.counted and not line.explained_by]
        missing = [line for line in own if not line.row]
        if any(map(_lists_it, written)):
            for line in reported:
                line.explained_by = statement.id
        elif missing:
            missing[0].counted = missing[0].differs = bool(billed_on) and not reported
        elif billed_on and _covers(statement, billed_on) and not reported and not any(map(_lists_it, before)):
            own.append(stored_line(statement, missing_line(ours, billed_on), amount=None))
            own[-1].due_for = None
            lines.append(own[-1])
        before += own


def give_payment(statement: Statement, stray: StatementLine, ours: PaymentSnapshot) -> None:
    """For a refund whose charge a later statement has adopted."""
    stray.payment_id, stray.msisdn = ours.id, None
    _judge_again(statement, [], [stray], lambda old, new: judge_lines(ours, old, new))


def replay_strays(undone: Statement, later: Sequence[Statement], lines: Sequence[StatementLine]) -> None:
    """For lines of one id or number that have no payment."""
    replaced_by = {id(line): line.explained_by for line in lines if line.replaced}
    before = _rewind(undone, later, lines)
    for statement in later:
        if own := [line for line in lines if line.statement_id == statement.id]:
            _judge_again(statement, before, own, _judge_as_strays)
            before += own
    for line in lines:
        if replaced_by.get(id(line)) not in (None, undone.id):
            line.explained_by, line.replaced = replaced_by[id(line)], True


def _rewind(
    undone: Statement, later: Sequence[Statement], lines: Sequence[StatementLine]
) -> list[StatementLine]:
    """Takes away what has been explained since, and returns the lines of the earlier statements."""
    since = {undone.id, *(statement.id for statement in later)}
    for line in lines:
        if line.explained_by in since:
            line.explained_by, line.replaced = None, False
    return [line for line in lines if line.statement_id not in since]


def _judge_again(
    statement: Statement,
    before: Sequence[StatementLine],
    own: Sequence[StatementLine],
    judge: Callable[..., None],
) -> None:
    held = [line for line in before if line.row and line.counted]
    earlier = list(map(_as_judged, held))
    fresh = [Line(**{name: vars(line)[name] for name in _AS_WRITTEN}) for line in own]
    judge(earlier, fresh)
    for stored, line in zip(held, earlier, strict=True):
        if line.explained and not stored.explained_by:
            stored.explained_by, stored.replaced = statement.id, line.replaced
    for stored, line in zip(own, fresh, strict=True):
        # Evidence that others have since confirmed is no news today, but it is no mistake either.
        line.is_evidence |= stored.is_evidence and line.outcome == LineOutcome.MATCHED
        judged = vars(stored_line(statement, line))
        vars(stored).update({name: judged[name] for name in (*JUDGEMENT, *FOLLOWS_JUDGEMENT)})


def _as_judged(stored: StatementLine) -> Line:
    values: dict[str, Any] = vars(stored) | {"explained": bool(stored.explained_by)}
    return Line(**{field.name: values[field.name] for field in fields(Line)})


def _judge_as_strays(earlier: Sequence[Line], lines: Sequence[Line]) -> None:
    for line in lines:
        reason = NO_SUCH_ID if line.reference else "The line has no id, and no one payment fits it."
        line.mark(LineOutcome.MISSING_LOCALLY, reason)
    judge_strays(earlier, lines)


def _lists_it(line: StatementLine) -> bool:
    return bool(line.row) and line.type != LineType.REVERSAL


def _covers(statement: Statement, day: date) -> bool:
    return (statement.first_day or date.max) <= day <= (statement.last_day or date.min)
