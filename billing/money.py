"""Amounts are integers in minor units. Every supported currency has a hundred to the unit."""

from decimal import Decimal


def to_major(amount: int) -> Decimal:
    return Decimal(amount).scaleb(-2)


def to_minor(major: Decimal) -> int:
    """Raises ValueError unless the value is a whole number of minor units that the database can hold."""
    if not major.is_finite() or major.adjusted() > 15:
        raise ValueError(f"{major} is not an amount")
    if major != major.quantize(Decimal("0.01")):
        raise ValueError(f"{major} has more than two decimals")
    return int(major.scaleb(2))


def format_amount(amount: int, currency: str = "") -> str:
    return f"{to_major(amount):,.2f} {currency}".rstrip()
