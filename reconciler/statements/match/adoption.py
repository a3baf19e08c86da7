"""Which lines with no payment are another system's charges, and can become payments."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

from billing.payments.steps import FINAL_WORD_WITHIN
from billing.payments.tables import PaymentStatus
from billing.sentences import say
from billing.subscriptions.rules.external import is_derived_id
from reconciler.statements.match.outcome_of_line import Line, PaymentSnapshot, judge_lines
from reconciler.statements.tables import LineType

IN_THE_FUTURE = "It is dated in the future, so it is not adopted."
OTHER_ACCOUNT = "The file seems to be another account's, so this line is not adopted."
OTHERS_MEMBERS = (
    "Most of the file's numbers are members on another account, so this line is not adopted. "
    "If the old system does charge them here, give this account an observe_until."
)
OTHER_CURRENCY = "The account does not charge in its currency, so it is not adopted."
SEVERAL_CHARGES = "Its id is on more than one charge, so it is not adopted."


class LookAlikes:
    """Our payments that no line accounts for. A line with an id that we do not know may still be one."""

    def __init__(self, payments: Iterable[tuple[str, str | None, int, date]]) -> None:
        """Takes each one's id, number, amount and day."""
        self._by_amount: defaultdict[int, defaultdict[str | None, list[tuple[str, date]]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for payment_id, msisdn, amount, day in payments:
            self._by_amount[amount][msisdn].append((payment_id, day))

    def doubt_about(self, reference: str | None, msisdn: str | None, amount: int, day: date) -> str | None:
        by_number = self._by_amount.get(amount)
        if not by_number or is_derived_id(reference or ""):  # an id of our own making names its own payment
            return None
        for number in (msisdn, None) if msisdn else by_number:
            for payment_id, made_on in by_number.get(number, ()):
                if made_on <= day <= made_on + FINAL_WORD_WITHIN:
                    return say("It could be our payment {id}, so it is not adopted.", id=payment_id)
        return None


def judge_adopted(
    charge: Line, lines: Sequence[Line], fee: int, fee_returned: bool, books_start_on: date | None
) -> None:
    """The lines of one id, as if its payment were here already, and waited for their word."""
    history_until = books_start_on if books_start_on and charge.day < books_start_on else None
    held = "", None, charge.amount, charge.currency, PaymentStatus.PENDING, False, fee, fee_returned
    judge_lines(PaymentSnapshot(*held, is_external=True, history_until=history_until), [], lines)
    for line in lines:
        line.payment_id, line.adopts = None, True
        line.is_evidence &= line.type != LineType.FAILED
