"""Which statements a payout pays, as a pure function of one account's statements and payouts."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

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


def pair(
    statements: Sequence[Sum], payouts: Sequence[Sum], chosen: Mapping[str, Collection[str]] | None = None
) -> list[Pair]:
    """Both come in order of day. Each is in exactly one pair, which may lack its other side.

    `chosen` has the statements that a person has said a payout pays. Amounts may have either sign.
    """
    by_hand = _as_chosen(statements, payouts, chosen or {})
    taken = {item for one in by_hand for item in one.statements + one.payouts}
    unpaid = [item for item in statements if item.amount and item not in taken]
    agreeing: list[Pair] = []
    guesses: list[Pair] = []
    left: list[Sum] = []
    for payout in (item for item in payouts if item not in taken):
        # Where two statements have the same amount, one that an earlier payout nearly paid is that one's.
        if run := _adding_up_to(payout, _free(unpaid, guesses)) or _adding_up_to(payout, unpaid):
            agreeing.append(Pair(run, [payout]))
            unpaid = [item for item in unpaid if item not in run]
            if _free(run, guesses) != run:
                guesses = []
                _guess(left, unpaid, guesses)
        else:
            left.append(payout)
            _guess([payout], unpaid, guesses)
    # The rest of a statement that a person has tied may come in a payout that nobody has.
    guesses = by_hand
    # Twice, since a collection may come before the payout that it corrects.
    alone = _guess(_guess(left, unpaid, guesses), unpaid, guesses)
    lacking = [Pair([item]) for item in _free(unpaid, guesses)] + [Pair([], [item]) for item in alone]
    return sorted(agreeing + guesses + lacking, key=lambda item: (item.statements or item.payouts)[0].day)


def _as_chosen(
    statements: Sequence[Sum], payouts: Sequence[Sum], chosen: Mapping[str, Collection[str]]
) -> list[Pair]:
    """Payouts that share a statement make one pair."""
    groups: list[set[Sum]] = []
    for payout in (item for item in payouts if item.id in chosen):
        if own := {item for item in statements if item.id in chosen[payout.id]}:
            joined = own.union([payout], *(group for group in groups if group & own))
            groups = [group for group in groups if not group & own] + [joined]
    return [
        Pair([item for item in statements if item in group], [item for item in payouts if item in group])
        for group in groups
    ]


def _free(statements: Sequence[Sum], guesses: Sequence[Pair]) -> list[Sum]:
    guessed = {item.id for one in guesses for item in one.statements}
    return [item for item in statements if item.id not in guessed]


def _guess(payouts: Sequence[Sum], unpaid: Sequence[Sum], guesses: list[Pair]) -> list[Sum]:
    """Adds each payout to `guesses`, where it comes nearest. Returns those that fit nothing."""
    alone = []
    for payout in payouts:
        best = min(_candidates(payout, unpaid, guesses), key=lambda one: one[0], default=None)
        if best is None:
            alone.append(payout)
            continue
        if not best[1].payouts:
            guesses.append(best[1])
        best[1].payouts = sorted([*best[1].payouts, payout], key=lambda item: item.day)
    return alone


def _candidates(
    payout: Sum, unpaid: Sequence[Sum], guesses: Sequence[Pair]
) -> Iterator[tuple[tuple[int, ...], Pair]]:
    """What it could pay, each with its distance: the rest of a guess, or statements in a row."""
    for other in guesses:
        # It must fit in what is left, or a small shortfall would draw next month's money to it.
        due = -other.difference
        if _could_pay(payout, other.statements[-1], due) and abs(payout.amount) <= abs(due):
            yield _distance(payout, due, is_rest=True), other
    ended = [item for item in _free(unpaid, guesses) if item.day <= payout.day]
    for end, last in enumerate(ended, 1):
        due = 0
        for start in reversed(range(end)):
            due += ended[start].amount
            if _could_pay(payout, last, due):
                yield _distance(payout, due, is_rest=False), Pair(ended[start:end])


def _could_pay(payout: Sum, last: Sum, due: int) -> bool:
    return due * payout.amount > 0 and timedelta(0) <= payout.day - last.day <= _PAID_WITHIN


def _distance(payout: Sum, due: int, is_rest: bool) -> tuple[int, ...]:
    """Of two that are as near, a gateway has more likely kept something than added it."""
    gap = payout.amount - due
    return gap != 0, is_rest, abs(gap), gap > 0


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
