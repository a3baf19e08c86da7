"""Which credits are one and the same, as a pure function of all that the files have said about one day.

The bank shows a credit in several kinds of file, under other references, alone or inside a batch. So each
kind's files are first joined into that kind's view of the day, and each view is then set against the payouts.
Amounts are without their sign: money in and money out are judged apart.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple

_MOST_IN_A_BATCH = 12
"""Among more than these, no search is made for those that add up to a batch, and a person is asked."""


@dataclass(frozen=True, eq=False)
class Sighting:
    """One credit, as one file showed it."""

    file: str
    kind: str
    amount: int
    parts: tuple[int, ...] = ()
    """What it consists of, if the file says. Otherwise it may be a batch of anything."""
    reference: str | None = None
    named_by: str = ""
    """The field that the reference is from. Only two from the same field tell credits apart."""
    is_repeat: bool = False
    """The bank's own reference for it is on an earlier credit of the file too."""
    is_same: bool = False
    """A person has said that it is recorded already."""
    is_wanted: bool = True
    """Not one whose payout has been undone, and that no file has brought again."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """A payout of the day."""

    amount: int
    parts: tuple[int, ...] = ()
    references: frozenset[str] = frozenset()
    is_typed: bool = False
    """By hand, on a day near by. It stands for a credit of its amount, and raises no other doubt."""


class Outcome(Enum):
    RECORDED = auto()
    NEW = auto()
    IN_DOUBT = auto()


class Verdict(NamedTuple):
    outcome: Outcome
    payouts: tuple[Recorded, ...]
    """Those that stand for it, or that it may be part of. If it is new, the last is the one to record."""


@dataclass(eq=False)
class _Credit:
    """One of a view, with what is left of it that no payout stands for."""

    sightings: list[Sighting]
    left: list[int] = field(default_factory=list)
    payouts: list[Recorded] = field(default_factory=list)

    @property
    def amount(self) -> int:
        return self.sightings[0].amount

    @property
    def files(self) -> set[str]:
        return {one.file for one in self.sightings}

    @property
    def is_divided(self) -> bool:
        return any(one.parts for one in self.sightings)


def identify(
    sightings: Sequence[Sighting],
    payouts: Sequence[Recorded],
    a_day_apart: Mapping[str, Sequence[Recorded]] | None = None,
) -> dict[Sighting, Verdict]:
    """Recording a new credit can settle another view's doubt, so it goes round until nothing is new.

    `a_day_apart` has, by kind of file, the next or the last day's payouts that it may show on this day.
    """
    kinds = sorted({one.kind for one in sightings})
    views = [_view([one for one in sightings if one.kind == kind]) for kind in kinds]
    known, new = list(payouts), dict[Sighting, Verdict]()
    while True:
        verdicts: dict[Sighting, Verdict] = {}
        for kind, view in zip(kinds, views, strict=True):
            for credit, verdict in _judge(view, known, (a_day_apart or {}).get(kind, ())):
                if verdict.outcome is Outcome.NEW:
                    known.append(verdict.payouts[-1])
                    new |= dict.fromkeys(credit, verdict)
                verdicts |= dict.fromkeys(credit, verdict)
        if all(verdict.outcome is not Outcome.NEW for verdict in verdicts.values()):
            return verdicts | new


def _view(sightings: Sequence[Sighting]) -> list[list[Sighting]]:
    """The fewest that can be. Two are apart if one file has both, or one field names them differently."""
    credits: list[list[Sighting]] = []
    for one in sorted(sightings, key=lambda one: (one.reference is None, one.is_repeat)):
        possible = [
            credit
            for credit in credits
            if credit[0].amount == one.amount and not any(_are_apart(one, other) for other in credit)
        ]
        named = [credit for credit in possible if one.reference in {other.reference for other in credit}]
        if found := named or possible:
            found[0].append(one)
        else:
            credits.append([one])
    return credits


def _are_apart(one: Sighting, other: Sighting) -> bool:
    are_named = one.reference and other.reference and one.named_by == other.named_by
    return one.file == other.file or bool(are_named and one.reference != other.reference)


def _judge(
    view: list[list[Sighting]], payouts: Sequence[Recorded], a_day_apart: Sequence[Recorded]
) -> Iterator[tuple[list[Sighting], Verdict]]:
    credits = [
        _Credit(own, list(max((one.parts for one in own), key=len) or [own[0].amount])) for own in view
    ]
    spare = _parts_of(payouts)
    _cancel_out(credits, spare)
    rests = [_Credit(credit.sightings, list(credit.left)) for credit in credits]
    _cancel_out(rests, _parts_of(a_day_apart))
    for credit, rest in zip(credits, rests, strict=True):
        said, amount = credit.sightings, sum(credit.left)
        if not amount or any(one.is_same for one in said):
            yield said, Verdict(Outcome.RECORDED, tuple(credit.payouts))
        elif any(one.is_wanted for one in said):
            rivals = tuple(payout for payout, left in spare.items() if _may_overlap(credit, payout, left))
            rivals += (*_regrouped(credit, credits), *rest.payouts)
            if rivals or all(one.is_repeat for one in said):
                yield said, Verdict(Outcome.IN_DOUBT, rivals)
            else:
                references = frozenset(filter(None, (one.reference for one in said)))
                made = Recorded(amount, tuple(credit.left) if credit.is_divided else (), references)
                yield said, Verdict(Outcome.NEW, (*credit.payouts, made))


def _parts_of(payouts: Sequence[Recorded]) -> dict[Recorded, list[int]]:
    return {payout: list(payout.parts or [payout.amount]) for payout in payouts}


def _cancel_out(credits: Sequence[_Credit], spare: dict[Recorded, list[int]]) -> None:
    """The surest likeness first, so that a look-alike cannot take another credit's payout."""
    for is_typed in (False, True):
        payouts = [payout for payout in spare if payout.is_typed == is_typed]
        for by_reference in (True, False):
            for credit in credits:
                for payout in payouts:
                    is_named = any(one.reference in payout.references for one in credit.sightings)
                    if (is_named or not by_reference) and sum(credit.left) == sum(spare[payout]) > 0:
                        _take(
                            [(credit, part) for part in credit.left],
                            [(payout, p) for p in spare[payout]],
                            spare,
                        )
        while found := _equal_sums(credits, {payout: spare[payout] for payout in payouts}):
            _take(*found, spare)


_Ours = list[tuple[_Credit, int]]
_Theirs = list[tuple[Recorded, int]]


def _equal_sums(credits: Sequence[_Credit], spare: dict[Recorded, list[int]]) -> tuple[_Ours, _Theirs] | None:
    """A part and its equal, or else an undivided amount and the parts that add up to it."""
    ours = [(credit, part) for credit in credits for part in credit.left]
    theirs = [(payout, part) for payout, left in spare.items() for part in left]
    by_amount = {part: (payout, part) for payout, part in reversed(theirs)}
    for one in ours:
        if one[1] in by_amount:
            return [one], [by_amount[one[1]]]
    for size in range(2, _MOST_IN_A_BATCH + 1):
        for many in combinations(ours, size) if len(ours) <= _MOST_IN_A_BATCH else ():
            if whole := by_amount.get(sum(part for _, part in many)):
                return list(many), [whole]
        for parts in combinations(theirs, size) if len(theirs) <= _MOST_IN_A_BATCH else ():
            if batch := [one for one in ours if one[1] == sum(part for _, part in parts)]:
                return batch[:1], list(parts)
    return (
        (ours, theirs) if ours and sum(part for _, part in ours) == sum(part for _, part in theirs) else None
    )


def _take(ours: _Ours, theirs: _Theirs, spare: dict[Recorded, list[int]]) -> None:
    for payout, part in theirs:
        spare[payout].remove(part)
    for credit, part in ours:
        credit.left.remove(part)
        credit.payouts += [payout for payout in dict(theirs) if payout not in credit.payouts]


def _regrouped(credit: _Credit, view: Sequence[_Credit]) -> Iterator[Recorded]:
    """Two files of one kind can show a batch and its parts too. Only equal sums suggest that."""
    for whole in view if len(view) <= _MOST_IN_A_BATCH else ():
        if any(len(one.parts) == 1 for one in whole.sightings):
            continue
        apart = [one for one in view if one.amount < whole.amount and whole.files.isdisjoint(one.files)]
        for parts in (found for size in range(2, len(apart) + 1) for found in combinations(apart, size)):
            if sum(one.amount for one in parts) == whole.amount and credit in (whole, *parts):
                yield from (
                    payout for one in (parts if credit is whole else [whole]) for payout in one.payouts
                )


def _may_overlap(credit: _Credit, payout: Recorded, left: Sequence[int]) -> bool:
    """The larger of the two may be a batch that has the other in it, unless its file has divided it."""
    if not left or payout.is_typed:
        return False
    holds_it = not credit.is_divided and min(left) < sum(credit.left)
    return holds_it or (not payout.parts and min(credit.left) < sum(left))
