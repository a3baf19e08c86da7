"""Whether a column that is not read could change who is charged or how much, judged by what it holds."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from billing.tabular.amounts import CURRENCY_MARKS, Money
from billing.tabular.cells import read_as
from billing.tabular.columns import Kind
from billing.tabular.ignorable_columns import NUMBERED, REMARKS, VALUES, is_ignorable
from billing.tabular.passed_over import UnreadColumn
from billing.tabular.table import Part, Table
from billing.tabular.units import says_minor_units
from billing.tabular.vocabulary import IGNORE, Vocabulary
from billing.tabular.words import Stems, folded, is_blank, yes_or_no

OUTCOMES = Stems(
    "status, tilstand, result, outcome, utfall, tila, tulos, zustand, stato, estado, statut, état"
)
_COUNTS = Stems(
    "count, quantity, qty, antall, antal, stk, kpl, lukumäärä, määrä, anzahl, menge, units, interval"
)
_CHANGES = Stems("""
    discount, rabatt, alennus, gratis, free, fritak, fritatt, exempt, debet, debit, credit, kredit, d/k, d/c,
    sign, fortegn, retning, direction, until, end, ends, expir, utløp, slutt, gyldig, valid, voimassa, päätty
""")
_MONEY = Stems(
    "amount, beløp, belopp, betrag, price, pris, hinta, summa, sum, total, brutto, gross, kontingent"
)
_INCLUSIVE = Stems("incl, inkl, including, inklusive, med, sis, brutto, gross, total, totalt, yhteensä")
_PHONES = Stems("mobil, phone, telefon, tlf, puhelin, puh, msisdn, gsm, payer, betaler, maksaja, foresatt")
_DECIMALS = re.compile(r"[0-9][.,]([0-9]{1,2}|-)(?![0-9])")
_FEW = 8
_SAMPLE = 50


def is_beyond_doubt(column: UnreadColumn, vocabulary: Vocabulary) -> bool:
    """A name or an address, unless it is "Inactive at the address", or a branch is called Resigned."""
    if not is_ignorable(column.heading) or vocabulary.hint_in(column.heading) not in (None, IGNORE):
        return False
    texts = filter(None, column.texts) if vocabulary.causes_charges else ()
    return not any(vocabulary.hint_in(text) and vocabulary.meaning_of_label(text) for text in texts)


@dataclass
class Suspect:
    """One column, in the rows that would be taken as plain."""

    table: Table
    part: Part
    column: UnreadColumn
    counts: Counter[str | None]
    """Each value's rows. None counts the values that were too many to keep."""
    rows: Callable[[], Iterator[tuple[int, str]]]
    """Each row's index and value."""
    vocabulary: Vocabulary
    region: str
    amount_is_chosen: bool
    outcome_is_read: bool

    def doubt(self) -> str | None:
        """What it holds, in words that follow "holds"."""
        heading, vocabulary = self.column.heading, self.vocabulary
        if not self.values or (all(map(_is_nothing, self.values)) and not self._denies()):
            return None
        if vocabulary.hint_in(heading) not in (None, IGNORE) or _CHANGES.are_in(heading):
            return "values"
        if vocabulary.harmless.are_in(heading) and not _INCLUSIVE.are_in(heading):
            return None
        if any(map(self._is_telling, self.values)):
            return "words"
        if OUTCOMES.are_in(heading):
            is_constant = len(self.values) == 1 and self.outcome_is_read
            return None if is_constant or self._are_all(self._is_plain) else "outcomes"
        if _COUNTS.are_in(heading):
            return None if self.values == ["1"] else "counts"
        return self._doubt_about_numbers() if self._are_all(_has_digits) else self._doubt_about_words()

    @cached_property
    def values(self) -> list[str]:
        return [value for value in self.counts if value and not is_blank(value)]

    @cached_property
    def _is_sparse(self) -> bool:
        return any(value is not None and _is_nothing(value) for value in self.counts)

    def _denies(self) -> bool:
        """Nothing but "no" is harmless, except under a heading such as Paid, or as a status."""
        heading = self.column.heading
        return self.vocabulary.meaning_of_label(heading) == self.vocabulary.plain or (
            OUTCOMES.are_in(heading) and not self.outcome_is_read
        )

    def _are_all(self, test: Callable[[str], Any]) -> bool:
        return all(map(test, self.values[:_SAMPLE]))

    def _is_plain(self, value: str) -> bool:
        return self.vocabulary.meaning_of(value) == self.vocabulary.plain or VALUES.has(value)

    def _is_telling(self, value: str) -> bool:
        if not any(map(str.isalpha, value)):
            return False
        if REMARKS.are_in(self.column.heading):
            has_left = (
                self.vocabulary.causes_charges
                and self.vocabulary.meaning_of(value) == self.vocabulary.otherwise
            )
            return has_left or self.vocabulary.hint_in(value) not in (None, IGNORE)
        currency = CURRENCY_MARKS.get(value.lower()) if "currency" not in self.part.headings else None
        meaning = self.vocabulary.meaning_of(value) or self.vocabulary.hint_in(value)
        is_unit = says_minor_units(value) and " " not in value
        return meaning not in (None, self.vocabulary.plain) or is_unit or currency not in (None, "kr", "NOK")

    def _doubt_about_words(self) -> str | None:
        heading = self.column.heading
        if self._are_all(lambda value: yes_or_no(value) is not None):
            return "yes and no" if self._is_sparse else None
        if REMARKS.are_in(heading) or is_ignorable(heading) or self._are_all(self._is_plain):
            return None
        if len(self.values) > _FEW or not self._are_all(lambda value: len(value) <= 30):
            return None
        if self._is_sparse:
            is_side_note = heading.startswith("column ") and self._are_all(lambda v: " " in v)
            return None if is_side_note else "words in some rows only"
        # Names differ from row to row, and have capitals. Outcomes repeat, or are marks, or one is known.
        is_repeated = self.counts.total() > len(self.values)
        are_marks = self._are_all(lambda value: len(value) <= 2 or (value.islower() and "@" not in value))
        is_partly_known = any(map(self.vocabulary.meaning_of, self.values))
        is_few = len(self.values) > 1 and (is_repeated or are_marks or is_partly_known)
        return "a few repeated words" if is_few else None

    def _doubt_about_numbers(self) -> str | None:
        heading = self.column.heading
        is_numbered = NUMBERED.search(folded(heading)) is not None and not _PHONES.are_in(heading)
        if is_numbered:
            return None
        if self._mostly(Kind.PHONE):
            return "other phone numbers" if self._has_other_phones() else None
        if self._mostly(Kind.DAY) and not _MONEY.are_in(heading):
            return "dates in some rows only" if self._is_sparse else None
        if not self._mostly(Kind.AMOUNT):
            return None
        pairs = [(_amount(value), self._cell("amount", index), index) for index, value in self._sample()]
        is_money = _MONEY.are_in(heading) or any(
            _DECIMALS.search(value) or any(map(str.isalpha, value)) for value in self.values[:_SAMPLE]
        )
        # A row's number may equal its amount by chance, but not as often as this.
        equal = [own == read for own, read, _ in pairs if own]
        if is_money or (2 * sum(equal) >= len(equal) > 0 and not REMARKS.are_in(heading)):
            return None if self._is_explained(pairs) else "other amounts"
        # Codes and quantities. A row's own number does not repeat.
        is_repeated = self.counts.total() > len(self.counts) or self._is_sparse
        is_few = 1 < len(self.counts) <= _FEW and is_repeated and not {"0", "1"}.isdisjoint(self.values)
        return "a few repeated numbers" if is_few and not REMARKS.are_in(heading) else None

    def _is_explained(self, pairs: Sequence[tuple[int, int, int]]) -> bool:
        """As the amount again, the amount less its fee, or a part of a gross amount."""
        if all(own in (read, read * 100, read - self._cell("fee", index)) for own, read, index in pairs):
            return True
        is_gross = _INCLUSIVE.are_in(self.part.headings.get("amount", ""))
        is_a_part = is_gross and all(own <= read for own, read, _ in pairs)
        return not self._is_sparse and (self.amount_is_chosen or is_a_part)

    def _has_other_phones(self) -> bool:
        """On a statement a number matters only where there is no id."""
        if (read := self.table.columns.get("msisdn")) is None:
            return False
        if not self.vocabulary.causes_charges:
            return self.part.headings.keys().isdisjoint(("id", "gateway_id")) and self._differs_from(read)
        return None in self.counts or self._differs_from(read)

    def _differs_from(self, numbers: Sequence[str | None]) -> bool:
        return any(
            (own := read_as(Kind.PHONE, value, self.region))
            and own != read_as(Kind.PHONE, numbers[index] or "", self.region)
            for index, value in self.rows()
        )

    def _mostly(self, kind: Kind) -> bool:
        sample = self.values[:_SAMPLE]
        fitting = sum(read_as(kind, value, self.region) is not None for value in sample)
        return 2 * fitting >= len(sample)

    def _sample(self) -> list[tuple[int, str]]:
        """The first row of each value, with each amount that it stands beside."""
        first: dict[tuple[str, int], int] = {}
        for index, value in self.rows():
            first.setdefault((value, self._cell("amount", index)), index)
        return [(index, value) for (value, _), index in first.items()]

    def _cell(self, name: str, index: int) -> int:
        money = self.table.columns[name][index] if name in self.table.columns else None
        return abs(money.amount) if money else 0


def _amount(value: str) -> int:
    money = read_as(Kind.AMOUNT, value)
    return abs(money.amount) if isinstance(money, Money) else 0


def _has_digits(value: str) -> bool:
    return any(map(str.isdigit, value))


def _is_nothing(value: str) -> bool:
    return is_blank(value) or yes_or_no(value) is False or re.fullmatch(r"-?0[.,]0+( ?%)?", value) is not None
