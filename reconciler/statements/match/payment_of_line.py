"""Which payment a line is about: by an id, or else by number, amount and day."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from billing.chunks import in_chunks
from billing.errors import InvalidInput
from billing.msisdn import normalize_msisdn
from billing.payments.tables import PaymentStatus
from billing.runtime import Runtime
from reconciler.statements.match.queries import WANTED_REVERSALS, Books, Row
from reconciler.statements.read.lines import Lines, currency_fits
from reconciler.statements.tables import LineType

Found = tuple[int, str | None, str]
"""A line's index, and its payment's id or the reason that it has none."""

_MIDNIGHT = timedelta(hours=2)
"""How far a gateway's day may lie from ours: it may count in UTC, or in Finnish time."""


def plain_number(typed: str, region: str) -> str:
    try:
        return normalize_msisdn(typed, region)
    except InvalidInput:
        return typed


def find_by_id(books: Books, lines: Lines, indexes: Sequence[int]) -> Iterator[Found]:
    for chunk in in_chunks(indexes):
        named = books.payments_named({id_ for index in chunk for id_ in lines.ids_of(index)})
        for index in chunk:
            found = [named[id_] for id_ in lines.ids_of(index) if id_ in named]
            if not found:
                yield index, None, "No payment has this id."
            elif found[0][1] != books.gateway:
                yield (
                    index,
                    None,
                    "No payment of this account has this id. Is it another account's statement?",
                )
            else:
                yield index, found[0][0], ""


def find_by_number(runtime: Runtime, books: Books, lines: Lines, numbers: dict[int, str]) -> Iterator[Found]:
    """`numbers` has the E.164 number of each line that has no id."""
    by_number: defaultdict[str, list[int]] = defaultdict(list)
    for index, number in numbers.items():
        by_number[number].append(index)
    for chunk in in_chunks(list(by_number)):
        payments: defaultdict[tuple[str, int], list[Row]] = defaultdict(list)
        for row in books.payments_of_numbers(chunk):
            payments[row.msisdn, row.amount].append(row)
        alike: defaultdict[tuple[str, int, LineType, date, str | None], list[int]] = defaultdict(list)
        for number in chunk:
            for i in by_number[number]:
                alike[
                    number, abs(lines.amounts[i]), lines.types[i], lines.days[i], lines.currencies[i]
                ].append(i)
        fitting = {key: _fitting(runtime, payments[key[:2]], *key[2:]) for key in alike}
        earlier = books.earlier_lines({id_ for ids in fitting.values() if len(ids) > 1 for id_ in ids})
        for key, indexes in alike.items():
            fits = fitting[key]
            # A line that was matched before its look-alike payment existed keeps its payment.
            taken = [
                id_
                for id_ in fits
                if any(not line.reference and (line.type, line.day) == key[2:4] for line in earlier[id_])
            ]
            free = [id_ for id_ in fits if id_ not in taken]
            yield from ((index, id_, "") for index, id_ in zip(indexes, taken, strict=False))
            count = f"{len(fits)} payments have" if fits else "no payment has"
            reason = f"The line has no id, and {count} its number, amount and day."
            yield from (
                (index, free[0] if len(free) == 1 else None, reason) for index in indexes[len(taken) :]
            )


def _fitting(
    runtime: Runtime, payments: Sequence[Row], line_type: LineType, day: date, currency: str | None
) -> list[str]:
    """Those of that day or, if there are none, those just across one of its midnights."""
    moments = {
        row.id: row.reversed_at
        if line_type is LineType.REVERSAL and row.reversal_status in WANTED_REVERSALS
        else row.billed_at or row.created_at
        for row in payments
        if currency_fits(currency, row.currency)
        and (row.status != PaymentStatus.FAILED or line_type is LineType.FAILED)
    }
    return [id_ for id_, moment in moments.items() if runtime.local_day(moment) == day] or [
        id_
        for id_, moment in moments.items()
        if day in (runtime.local_day(moment - _MIDNIGHT), runtime.local_day(moment + _MIDNIGHT))
    ]
