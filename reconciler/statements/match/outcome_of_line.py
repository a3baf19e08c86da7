"""Each line's outcome, as a pure function of its payment and of the lines that came before it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

from billing.payments.tables import CHARGED, PaymentStatus
from billing.sentences import Sum, Term, say
from reconciler.statements.tables import LineOutcome, LineType

_UNASKED = "The statement reverses a payment that we did not ask to reverse."
_REFUNDED_TWICE = "The statement reverses a payment that we refunded ourselves, so it may be refunded twice."
_OTHER_NUMBER = "The statement has this id on another number than the payment was recorded with."
_CORRECTS = "It corrects an earlier line."


@dataclass(slots=True)
class Line:
    """A `StatementLine` while it is judged. `id` is set on those of earlier statements."""

    type: LineType
    day: date
    currency: str
    amount: int
    fee: int | None = None
    reference: str | None = None
    msisdn: str | None = None
    outcome: LineOutcome = LineOutcome.MATCHED
    detail: str = ""
    payment_id: str | None = None
    our_amount: int | None = None
    our_fee: int | None = None
    counted: bool = True
    is_evidence: bool = False
    explained: bool = False
    replaced: bool = False
    id: int | None = None
    adopts: bool = False

    @property
    def wording(self) -> tuple[str, date, int, str]:
        """With the same payment, id or number, this makes it the same line."""
        return self.type, self.day, self.amount, self.currency

    @property
    def fee_differs(self) -> bool:
        return self.our_fee is not None and self.fee not in (None, self.our_fee)

    def mark(self, outcome: LineOutcome, detail: str) -> None:
        self.outcome, self.detail = outcome, detail

    def mark_as_repeat(self) -> None:
        self.mark(LineOutcome.DUPLICATE, "An earlier statement has this line, and it is counted there.")
        self.counted = False


@dataclass(frozen=True, slots=True)
class PaymentSnapshot:
    """What we hold about a payment."""

    id: str
    gateway_ref: str | None
    amount: int
    currency: str
    status: PaymentStatus
    reversal_wanted: bool
    """It is reversed, or a reversal is approved."""
    fee: int
    fee_returned: bool
    is_external: bool = False
    """Then the other system may refund it too."""
    history_until: date | None = None
    """Its lines from before this day are in no sum, since its charge is in no book of ours."""
    told_number: str | None = None
    """Of an external payment. Another system has typed it, so it may be wrong."""


def missing_line(ours: PaymentSnapshot, day: date) -> Line:
    line = Line(LineType.CHARGE, day, ours.currency, 0, payment_id=ours.id, our_amount=ours.amount)
    line.mark(LineOutcome.MISSING_ON_STATEMENT, "It is billed here, and on no statement.")
    return line


def judge_lines(ours: PaymentSnapshot, earlier: Sequence[Line], lines: Sequence[Line]) -> None:
    """Marks one payment's new lines, and those of its earlier ones that they explain."""
    unrepeated = Counter(line.wording for line in earlier)
    held = [line for line in earlier if not line.replaced]
    fresh = []
    for line in sorted(lines, key=lambda line: _ORDER[line.type]):
        line.payment_id = ours.id
        if unrepeated[line.wording]:
            unrepeated[line.wording] -= 1
            line.mark_as_repeat()
        else:
            fresh.append(line)
    # Taken together first, since a wrong charge may be both taken back and made again.
    if fresh and not ours.reversal_wanted and _evens_out(held, fresh, ours, ours.amount):
        for line in fresh:
            line.detail = _CORRECTS
        return
    for line in fresh:
        _JUDGES[line.type](ours, held, line)
        held.append(line)
        if ours.history_until and line.day < ours.history_until and line.outcome == LineOutcome.MATCHED:
            line.counted, line.our_fee = False, None


def _judge_charge(ours: PaymentSnapshot, held: list[Line], line: Line) -> None:
    charge = next((other for other in held if other.type == LineType.CHARGE and not other.replaced), None)
    agrees = (line.amount, line.currency) == (ours.amount, ours.currency)
    if charge and _evens_out(held, [line], ours, ours.amount):
        line.detail = _CORRECTS
        return
    if (
        charge
        and agrees
        and charge.id
        and charge.outcome == LineOutcome.AMOUNT_MISMATCH
        and not charge.explained
    ):
        charge.explained = charge.replaced = True
    elif charge:
        line.mark(LineOutcome.DUPLICATE, "The payment is charged on more than one line.")
        return
    line.our_amount, line.our_fee = ours.amount, ours.fee
    line.is_evidence = ours.status not in CHARGED and line.amount > 0
    if ours.status == PaymentStatus.FAILED and not line.amount:
        line.our_amount = line.our_fee = 0
    elif ours.status == PaymentStatus.FAILED:
        line.mark(LineOutcome.STATUS_MISMATCH, "The statement says billed, where we had it as failed.")
    elif not agrees:
        line.mark(LineOutcome.AMOUNT_MISMATCH, _two_amounts("charges", line, ours))
    elif line.msisdn:  # it is kept only where it differs
        line.mark(LineOutcome.STATUS_MISMATCH, _OTHER_NUMBER)


def _judge_reversal(ours: PaymentSnapshot, held: list[Line], line: Line) -> None:
    if not ours.reversal_wanted and _evens_out(held, [line], ours, ours.amount):
        line.detail = _CORRECTS
        return
    net = _net(held)
    if net <= 0 and any(other.type == LineType.REVERSAL for other in held):
        line.mark(LineOutcome.DUPLICATE, "The payment is reversed on more than one line.")
        return
    line.our_amount, line.our_fee = -ours.amount, -ours.fee if ours.fee_returned else 0
    if not line.amount or -line.amount not in (ours.amount, net) or line.currency != ours.currency:
        # Reversals are whole, so a part is no proof of one.
        line.mark(LineOutcome.AMOUNT_MISMATCH, _two_amounts("reverses", line, ours))
        return
    line.is_evidence = ours.status != PaymentStatus.REVERSED
    _evens_out(held, [line], ours, 0)
    if not (ours.reversal_wanted or (ours.is_external and ours.status != PaymentStatus.REVERSED)):
        unasked = _REFUNDED_TWICE if ours.status == PaymentStatus.REVERSED else _UNASKED
        line.mark(LineOutcome.STATUS_MISMATCH, unasked)


def _judge_failure(ours: PaymentSnapshot, held: list[Line], line: Line) -> None:
    if any(other.type == LineType.CHARGE for other in held):
        line.detail = "An attempt that failed; another line has the charge."
        return
    line.is_evidence = ours.status not in (PaymentStatus.FAILED, PaymentStatus.REVERSED)
    if ours.status == PaymentStatus.BILLED:
        line.mark(LineOutcome.STATUS_MISMATCH, "The statement says failed, where we have it as billed.")


def _evens_out(held: Sequence[Line], lines: Sequence[Line], ours: PaymentSnapshot, target: int) -> bool:
    """Lines that bring the payment's net to the target explain the differences before them."""
    differing = [
        other
        for other in held
        if other.outcome in (LineOutcome.AMOUNT_MISMATCH, LineOutcome.DUPLICATE) and not other.explained
    ]
    if not differing or _net(held) + _net(lines) != target:
        return False
    if any(other.currency != ours.currency for other in (*differing, *lines)):
        return False
    for other in differing:
        other.explained = True
    return True


def _net(lines: Iterable[Line]) -> int:
    return sum(line.amount for line in lines if line.type != LineType.FAILED and not line.replaced)


def _two_amounts(verb: str, line: Line, ours: PaymentSnapshot) -> str:
    theirs = Sum(abs(line.amount), line.currency)
    return say(
        "The statement {verb} {theirs}, where the payment is {ours}.",
        verb=Term(verb),
        theirs=theirs,
        ours=Sum(ours.amount, ours.currency),
    )


def judge_strays(earlier: Sequence[Line], lines: Sequence[Line]) -> None:
    """For lines that have no payment. They come marked `missing_locally`, with the reason."""
    unrepeated = Counter((line.reference or line.msisdn, line.wording) for line in earlier)
    by_id: defaultdict[str | None, list[Line]] = defaultdict(list)
    for line in earlier:
        if not line.explained:
            by_id[line.reference].append(line)
    seen = {(line.reference, line.type) for line in earlier}
    for line in lines:
        if unrepeated[key := (line.reference or line.msisdn, line.wording)]:
            unrepeated[key] -= 1
            line.mark_as_repeat()
        elif line.reference:
            if (line.reference, line.type) in seen:
                line.mark(LineOutcome.DUPLICATE, "This id is on more than one line, and no payment has it.")
            seen.add((line.reference, line.type))
            if same_id := by_id.get(line.reference):
                same_id.append(line)
    for reference, same_id in by_id.items():
        taken_back = same_id[-1].id is None and same_id[-1].type == LineType.REVERSAL and not _net(same_id)
        if reference and taken_back and len({line.currency for line in same_id}) == 1:
            for line in same_id:
                line.explained = True


_JUDGES = {
    LineType.CHARGE: _judge_charge,
    LineType.REVERSAL: _judge_reversal,
    LineType.FAILED: _judge_failure,
}
_ORDER = {line_type: place for place, line_type in enumerate(_JUDGES)}
