"""Which statements a payout pays, as a pure function of one account's statements and payouts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial

_PAID_WITHIN = timedelta(days=120)
"""For a guess only. Amounts that agree are tied however late the money came."""


@dataclass(frozen=True)
class Sum:
    """What a statement says is due after its last day, or what a payout brought on its day."""

    id: str
    day: date
    amount: int


@dataclass
class Pair:
    statements: list[Sum] = field(default_factory=list)
    payouts: list[Sum] = field(default_factory=list)

    @property
    def difference(self) -> int:
        return sum(item.amount for item in self.payouts) - sum(item.amount for item in self.statements)


def pair(statements: Sequence[Sum], payouts: Sequence[Sum]) -> list[Pair]:
    """Both come in order of day. Each is in exactly one pair, which may lack its other side."""
    unpaid, agreeing = [item for item in statements if item.amount], []
    left: list[Sum] = []
    for payout in payouts:
        # Where two statements have the same amount, one that an earlier payout nearly paid is that one's.
        guessed = [other.statements[0] for other in _guesses(unpaid, left)[0] if other.payouts]
        if run := _adding_up_to(payout, [s for s in unpaid if s not in guessed]) or _adding_up_to(
            payout, unpaid
        ):
            agreeing.append(Pair(run, [payout]))
            unpaid = [item for item in unpaid if item not in run]
        else:
            left.append(payout)
    others, alone = _guesses(unpaid, left)
    return sorted(agreeing + others + alone, key=lambda item: (item.statements or item.payouts)[0].day)


def _guesses(unpaid: Sequence[Sum], left: Sequence[Sum]) -> tuple[list[Pair], list[Pair]]:
    """Each statement with the payouts that come nearest to it, and the payouts that fit none."""
    others, alone = [Pair([item]) for item in unpaid], []
    for payout in left:
        if possible := [other for other in others if _could_pay(payout, other)]:
            min(possible, key=partial(_distance, payout)).payouts.append(payout)
        else:
            alone.append(Pair([], [payout]))
    return others, alone


def _could_pay(payout: Sum, other: Pair) -> bool:
    """A second payout must fit in what is left, or a small shortfall would draw next month's money to it."""
    is_timely = timedelta(0) <= payout.day - other.statements[0].day <= _PAID_WITHIN
    return is_timely and (payout.amount <= -other.difference if other.payouts else other.difference < 0)


def _distance(payout: Sum, other: Pair) -> tuple[bool, bool, int]:
    gap = abs(other.difference + payout.amount)
    return gap > 0, bool(other.payouts), gap


def _adding_up_to(payout: Sum, unpaid: Sequence[Sum]) -> list[Sum]:
    """The oldest statements in a row that do."""
    ended = [item for item in unpaid if item.day <= payout.day]
    starts, running = {0: 0}, 0
    for end, item in enumerate(ended, 1):
        running += item.amount
        if (start := starts.get(running - payout.amount)) is not None:
            return ended[start:end]
        starts.setdefault(running, end)
    return []
