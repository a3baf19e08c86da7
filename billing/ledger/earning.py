"""When a sale is earned: day by day over the period that it pays for, and at once if it has none."""

from datetime import date


def deferred(kept: int, period: date | None, period_end: date | None, day: date) -> int:
    """What is not earned when `day` is over. `kept` is the price less its refunds by then, without VAT.

    What is earned so far is rounded down, so a period's days add up to its price.
    """
    if period is None or period_end is None or kept <= 0 or period_end <= day:
        return 0
    if day < period:
        return kept
    return kept - kept * ((day - period).days + 1) // (period_end - period).days
