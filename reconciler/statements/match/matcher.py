"""A statement's lines against the books. Nothing is written here, so a dry run is this alone.

Nearly every line is the one charge of a billed payment, and agrees. Those are ticked off in one pass
over the payments, with no object of their own. Only the rest are looked up and judged one by one.
"""

import sys
from collections import defaultdict
from collections.abc import Container, Iterator
from datetime import date
from functools import cache, partial
from itertools import count
from typing import Any

from billing.chunks import in_chunks
from billing.fees import rule_in_force
from billing.payments.product import currency_of
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.tabular.amounts import currency_fits
from reconciler.statements.match.adoption import (
    IN_THE_FUTURE,
    OTHER_ACCOUNT,
    OTHER_CURRENCY,
    OTHERS_MEMBERS,
    SEVERAL_CHARGES,
    LookAlikes,
    judge_adopted,
)
from reconciler.statements.match.outcome_of_line import Line, judge_lines, judge_strays, missing_line
from reconciler.statements.match.payment_of_line import (
    NO_SUCH_ID,
    NO_SUCH_PAYMENT,
    find_by_id,
    find_by_number,
    plain_number,
)
from reconciler.statements.match.queries import BookQueries
from reconciler.statements.match.result import MatchResult
from reconciler.statements.read.lines import Lines
from reconciler.statements.tables import LineOutcome, LineType

_NUMBERS_SAMPLED = 500


def match_lines(
    runtime: Runtime,
    tx: Transaction,
    gateway: str,
    lines: Lines,
    adopt: bool = False,
    merchant: str | None = None,
) -> MatchResult:
    match = MatchResult(lines)
    if lines.first_day and lines.last_day:
        books = BookQueries(runtime, tx, gateway, lines.first_day, lines.last_day, merchant)
        _Matcher(runtime, books, match).run(adopt)
    return match


class _Matcher:
    def __init__(self, runtime: Runtime, books: BookQueries, match: MatchResult) -> None:
        self._runtime, self._books, self._match, self._lines = runtime, books, match, match.lines
        self._gateway = runtime.gateways[books.gateway]
        self._account = self._gateway.capabilities
        self._plain_number = cache(partial(plain_number, region=self._account.region))
        self._index: dict[str | None, int] = {}

    def run(self, adopt: bool) -> None:
        with self._books.billed_and_unlisted(with_fees="fee" in self._lines.table.headings) as billed:
            self._index_references()
            unlisted = self._tick_off_payments(billed)
        self._untick_other_numbers()
        self._tick_off_repeats()
        by_payment, strays = self._find_the_rest()
        self._judge(by_payment)
        if adopt:
            self._adopt(strays, unlisted, by_payment)
        self._judge_strays(strays)
        self._report_missing(unlisted)

    def _index_references(self) -> None:
        """In pieces, since one long call would keep the thread that reads payments waiting."""
        places = count()
        for references in in_chunks(self._lines.references):
            self._index.update(zip(references, places, strict=False))
        self._index.pop(None, None)

    def _tick_off_payments(self, billed: Iterator[Any]) -> list[str]:
        """Returns the billed payments that no line ticks off."""
        lines, place_of, charge = self._lines, self._index.get, LineType.CHARGE
        amounts, currencies, types = lines.amounts, lines.currencies, lines.types
        references, payment_ids, our_fees = lines.references, self._match.payment_ids, self._match.our_fees
        unlisted = []
        for payment_id, gateway_ref, amount, currency, fee in billed:
            # The line's own string is kept where it is the same, since there are a million of them.
            if (index := place_of(payment_id)) is not None:
                payment_id = references[index]
            else:
                index = place_of(gateway_ref)
            if index is None or amounts[index] != amount or types[index] is not charge:
                unlisted.append(payment_id)
            elif currencies[index] == currency or self._adopt_currency(index, currency):
                payment_ids[index] = payment_id
                if fee is not None:
                    our_fees[index] = fee
        return unlisted

    def _untick_other_numbers(self) -> None:
        for gateway_ref, told in self._books.told_numbers() if "msisdn" in self._lines.table.headings else ():
            index = self._index.get(gateway_ref)
            if index is not None and self._number_at(index) not in (None, told):
                self._match.payment_ids[index] = None

    def _number_at(self, index: int) -> str | None:
        """None where the line has none that can be read, as when the vendor masks it."""
        number = self._plain_number(self._lines.number_of(index) or "")
        return number if number.startswith("+") and number[1:].isdigit() else None

    def _tick_off_repeats(self) -> None:
        lines = self._lines
        for reference, payment_id, amount, currency, day in self._books.matched_before():
            index = self._index.get(reference)
            if index is None or lines.types[index] is not LineType.CHARGE:
                continue
            is_same = lines.amounts[index] == amount and lines.days[index].isoformat() == day
            if is_same and self._adopt_currency(index, currency):
                self._match.payment_ids[index] = reference if reference == payment_id else payment_id
                self._match.repeats[index] = True

    def _adopt_currency(self, index: int, currency: str) -> bool:
        """A line that names no currency, or only says "kr", is in that of its payment."""
        fits = currency_fits(self._lines.currencies[index], currency)
        if fits:
            self._lines.currencies[index] = sys.intern(currency)
        return fits

    def _find_the_rest(self) -> tuple[dict[str, list[int]], dict[int, str]]:
        lines = self._lines
        # The index's own number is kept where it is the same, since an adoption has a million of them.
        rest = [
            known if (known := self._index.get(lines.references[index], index)) == index else index
            for index, payment_id in enumerate(self._match.payment_ids)
            if payment_id is None
        ]
        with_id = [index for index in rest if lines.references[index]]
        numbers = {i: self._plain_number(lines.number_of(i) or "") for i in rest if not lines.references[i]}
        by_payment: defaultdict[str, list[int]] = defaultdict(list)
        strays = {}
        for finder in (
            find_by_id(self._books, lines, with_id),
            find_by_number(self._runtime, self._books, lines, numbers),
        ):
            for index, payment_id, reason, other_account in finder:
                if payment_id:
                    by_payment[payment_id].append(index)
                else:
                    strays[index] = reason
                if other_account:
                    self._match.other_accounts[other_account] += 1
        return by_payment, strays

    def _judge(self, by_payment: dict[str, list[int]]) -> None:
        match = self._match
        for payment_ids in in_chunks(list(by_payment)):
            earlier = self._books.earlier_lines(payment_ids)
            for ours, _ in self._books.ours(payment_ids):
                # A line that was ticked off is judged again with the payment's other lines.
                ticked = [self._index.get(ours.id), self._index.get(ours.gateway_ref)]
                ticked += [self._index.get(line.reference) for line in earlier[ours.id]]
                indexes = {i for i in ticked if i is not None and match.payment_ids[i] == ours.id}
                lines = []
                for index in sorted(indexes.union(by_payment[ours.id])):
                    self._adopt_currency(index, ours.currency)
                    match.payment_ids[index] = ours.id
                    lines.append(line := self._new_line(index))
                    if ours.told_number and line.type is LineType.CHARGE:
                        line.msisdn = n if (n := self._number_at(index)) != ours.told_number else None
                with match.noting_explanations(earlier[ours.id]):
                    judge_lines(ours, earlier[ours.id], lines)

    def _new_line(self, index: int) -> Line:
        for currency in (*self._account.currencies, "NOK"):
            self._adopt_currency(index, currency)
        self._match.repeats[index] = False
        self._match.judged[index] = line = self._match.unjudged(index)
        return line

    def _adopt(self, strays: dict[int, str], unlisted: list[str], found: Container[str]) -> None:
        """Takes out of the strays the charges that can become payments, with their refunds."""
        lines, match, today = self._lines, self._match, self._runtime.local_day()
        account = self._runtime.settings.gateways[self._books.gateway]
        match.books_start_on, has_fees = account.books_start_on, "fee" in lines.table.headings
        match.adopted_numbers = [None] * len(lines)
        misplaced = OTHER_ACCOUNT if self._is_another_accounts(len(strays)) else None
        misplaced = misplaced or (OTHERS_MEMBERS if self._charges_anothers_members() else None)
        ours = LookAlikes(one for one in self._books.unaccounted_for(unlisted) if one[0] not in found)
        for indexes in self._lines_of_each_charge(strays):
            charges = [i for i in indexes if lines.types[i] is LineType.CHARGE and lines.amounts[i] > 0]
            if not charges:
                continue
            index, number = charges[0], self._number_at(charges[0])
            doubt = SEVERAL_CHARGES if charges[1:] else IN_THE_FUTURE if lines.days[index] > today else None
            doubt = misplaced or doubt
            if doubt := doubt or ours.doubt_about(
                lines.references[index], number, lines.amounts[index], lines.days[index]
            ):
                strays.update(dict.fromkeys(charges, doubt))
                continue
            for currency in filter(
                None, (number and currency_of(self._gateway, number), *self._account.currencies)
            ):
                self._adopt_currency(index, currency)
            if lines.currencies[index] not in self._account.currencies:
                strays[index] = OTHER_CURRENCY
                continue
            match.adopted[index], match.adopted_numbers[index] = True, number
            for one in indexes:
                del strays[one]
            if has_fees or indexes[1:]:
                rule = rule_in_force(account.fees, None, lines.days[index])
                fee, is_history = (
                    rule.fee_on(lines.amounts[index]),
                    lines.days[index] < (account.books_start_on or date.min),
                )
                match.our_fees[index] = None if is_history else fee
                if indexes[1:]:
                    judged = list(map(self._new_line, indexes))
                    judge_adopted(
                        match.judged[index], judged, fee, rule.returned_on_reversal, account.books_start_on
                    )

    def _is_another_accounts(self, strays: int) -> bool:
        """Two accounts at one vendor can share a file, but two vendors cannot."""
        kinds = {name: account.kind for name, account in self._runtime.settings.gateways.items()}
        return any(
            kinds.get(name) != kinds[self._books.gateway] or fitting > len(self._lines) - strays
            for name, fitting in self._match.other_accounts.items()
        )

    def _charges_anothers_members(self) -> bool:
        """Before an account has payments, only the members can show whose file it is.

        When a merchant changes vendor, the old account is observed and the members are on the new one.
        """
        account = self._runtime.settings.gateways[self._books.gateway]
        if account.observe_until and not self._books.has_members():
            return False
        sampled = range(0, len(self._lines), len(self._lines) // _NUMBERS_SAMPLED + 1)
        numbers = set(filter(None, map(self._number_at, sampled)))
        accounts = self._books.accounts_of_members(numbers).values()
        return 2 * sum(self._books.gateway not in own for own in accounts) > len(numbers)

    def _lines_of_each_charge(self, strays: dict[int, str]) -> Iterator[list[int]]:
        """Of those that fit no payment at all. Most are alone with their id, and need no list kept."""
        references = self._lines.references
        unknown = [index for index, reason in strays.items() if reason in (NO_SUCH_ID, NO_SUCH_PAYMENT)]
        shared: defaultdict[int, list[int]] = defaultdict(list)
        for index in unknown:
            if (last := self._index.get(references[index], index)) != index:
                shared[last].append(index)
        for index in unknown:
            if self._index.get(references[index], index) == index:
                yield [*shared.get(index, ()), index]

    def _judge_strays(self, reasons: dict[int, str]) -> None:
        strays = []
        for index, reason in sorted(reasons.items()):
            line, number = self._new_line(index), self._lines.number_of(index)
            line.mark(LineOutcome.MISSING_LOCALLY, reason)
            line.msisdn = number and self._plain_number(number)
            strays.append(line)
        earlier = self._books.earlier_strays(
            {line.reference for line in strays if line.reference and line.type is LineType.REVERSAL}
        )
        elsewhere = self._books.strays_of_other_accounts()
        with self._match.noting_explanations(earlier + elsewhere):
            judge_strays(earlier, strays)
            self._replace_strays([line for line in earlier + elsewhere if not line.explained])
        if (
            True in self._match.adopted
        ):  # a charge and its refund explained each other, but must not count twice
            cancelled_out = [line for line in earlier if line.explained and not line.replaced]
            self._replace_strays(cancelled_out)
            self._match.explained |= {line.id: True for line in cancelled_out if line.replaced and line.id}

    def _replace_strays(self, strays: list[Line]) -> None:
        """A line that had no payment gives way to the same line once that has found one."""
        # Not by currency, which was a default where the file named none.
        waiting: dict[tuple[object, ...], defaultdict[str | None, list[Line]]] = {}
        for line in strays:
            alike = waiting.setdefault((line.type, line.day, line.amount), defaultdict(list))
            alike[line.reference or line.msisdn].append(line)
        lines = self._lines
        for index in self._newly_placed() if waiting else ():
            if by_name := waiting.get((lines.types[index], lines.days[index], lines.amounts[index])):
                number = self._plain_number(lines.number_of(index) or "")
                if same := by_name.get(lines.references[index] or number) or by_name.get(number):
                    stray = same.pop()
                    stray.explained = stray.replaced = True

    def _newly_placed(self) -> Iterator[int]:
        match = self._match
        for index, payment_id in enumerate(match.payment_ids):
            judged = match.judged.get(index)
            is_repeat = match.repeats[index] or (
                judged and not judged.counted and judged.outcome == LineOutcome.DUPLICATE
            )
            if (payment_id or match.adopted[index] or (judged and judged.adopts)) and not is_repeat:
                yield index

    def _report_missing(self, unlisted: list[str]) -> None:
        match, reported = self._match, self._books.reported_missing()
        listed = {line.payment_id for line in match.judged.values() if line.type is not LineType.REVERSAL}
        if reported:
            placed = enumerate(match.payment_ids)
            listed |= {id_ for index, id_ in placed if id_ in reported and index not in match.judged}
        match.explained |= {
            line_id: False for payment_id, line_id in reported.items() if payment_id in listed
        }
        for payment_ids in in_chunks(sorted(set(unlisted) - listed)):
            for ours, day in self._books.ours(payment_ids):
                line = missing_line(ours, day)
                line.counted = ours.id not in reported
                match.missing.append(line)
