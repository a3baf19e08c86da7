"""Which payment a line is about: by an id, or else by number, amount and day."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import chain, repeat
from typing import NamedTuple

from billing.chunks import in_chunks
from billing.errors import InvalidInput
from billing.msisdn import normalize_msisdn
from billing.payments.tables import PaymentStatus
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import ResultRow
from billing.tabular.amounts import currency_fits
from reconciler.statements.match.queries import WANTED_REVERSALS, BookQueries
from reconciler.statements.read.lines import Lines
from reconciler.statements.tables import LineType

NO_SUCH_ID = "No payment has this id."
NO_SUCH_PAYMENT = "The line has no id, and no payment has its number, amount and day."


class PaymentLookup(NamedTuple):
    place: int
    """The line's index."""
    payment_id: str | None
    reason: str = ""
    """Why it has no payment."""
    other_account: str | None = None
    """One that has a payment which fits."""


_MIDNIGHT = timedelta(hours=2)
"""How far a gateway's day may lie from ours: it may count in UTC, or in Finnish time."""


def plain_number(typed: str, region: str) -> str:
    try:
        return normalize_msisdn(typed, region)
    except InvalidInput:
        return typed


def find_by_id(books: BookQueries, lines: Lines, indexes: Sequence[int]) -> Iterator[PaymentLookup]:
    for chunk in in_chunks(indexes):
        named = books.payments_named({id_ for index in chunk for id_ in lines.ids_of(index)})
        for index in chunk:
            found = [named[id_] for id_ in lines.ids_of(index) if id_ in named]
            if own := [payment_id for payment_id, account in found if account == books.gateway]:
                yield PaymentLookup(index, own[0])
            else:
                yield _elsewhere(index, found[0][1]) if found else PaymentLookup(index, None, NO_SUCH_ID)


def _elsewhere(index: int, account: str) -> PaymentLookup:
    return PaymentLookup(
        index,
        None,
        say("It fits a payment of {account}. Is this that account's statement?", account=account),
        account,
    )


def find_by_number(
    runtime: Runtime, books: BookQueries, lines: Lines, numbers: dict[int, str]
) -> Iterator[PaymentLookup]:
    """`numbers` has the E.164 number of each line that has no id."""
    by_number: defaultdict[str, list[int]] = defaultdict(list)
    for index, number in numbers.items():
        by_number[number].append(index)
    for chunk in in_chunks(list(by_number)):
        payments: defaultdict[tuple[str, int], list[ResultRow]] = defaultdict(list)
        others: defaultdict[tuple[str, int], list[ResultRow]] = defaultdict(list)
        for row in books.payments_of_numbers(chunk):
            (payments if row.gateway == books.gateway else others)[row.msisdn, row.amount].append(row)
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
            if not fits and (theirs := _fitting(runtime, others[key[:2]], *key[2:])):
                account = next(row.gateway for row in others[key[:2]] if row.id in theirs)
                yield from (_elsewhere(index, account) for index in indexes)
                continue
            # A line that was matched before its look-alike payment existed keeps its payment.
            taken = [
                id_
                for id_ in fits
                if any(not line.reference and (line.type, line.day) == key[2:4] for line in earlier[id_])
            ]
            free = [id_ for id_ in fits if id_ not in taken]
            yield from (PaymentLookup(index, id_) for index, id_ in zip(indexes, taken, strict=False))
            reason = (
                say(
                    "The line has no id, and {count} payments have its number, amount and day.",
                    count=len(fits),
                )
                if fits
                else NO_SUCH_PAYMENT
            )
            rest = indexes[len(taken) :]
            if 0 < len(free) <= len(rest):
                # Every payment has a line, so it cannot matter which. Spare lines are duplicates.
                yield from map(PaymentLookup, rest, chain(sorted(free), repeat(max(free))))
            else:
                yield from (PaymentLookup(index, None, reason) for index in rest)


def _fitting(
    runtime: Runtime, payments: Sequence[ResultRow], line_type: LineType, day: date, currency: str | None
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
