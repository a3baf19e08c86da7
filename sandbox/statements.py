"""A vendor's statement, from the books. No vendor publishes its layout, so this one is our own."""

import csv
import io
import re
from collections import Counter
from datetime import date
from decimal import Decimal
from zoneinfo import ZoneInfo

from sandbox.world import Booking, World

BILLING_VENDORS = ("target365", "link", "steam")
OSLO = ZoneInfo("Europe/Oslo")


def statement_csv(world: World, vendor: str, first_day: date, last_day: date) -> bytes:
    """As Norwegian Excel would save it. Both days are included, in Oslo time."""
    output = io.StringIO()
    writer = csv.writer(output, delimiter=";")
    writer.writerow(["Transaksjons-ID", "Dato", "Mobilnummer", "Beløp", "Valuta"])
    totals: Counter[str] = Counter()
    for booking in list(world.books):
        if booking.vendor == vendor and first_day <= (day := booking.at.astimezone(OSLO).date()) <= last_day:
            amount = _decimal_comma(booking.amount)
            writer.writerow([_id(booking), f"{day:%d.%m.%Y}", booking.msisdn[1:], amount, booking.currency])
            totals[booking.currency] += booking.amount
    writer.writerows(["Sum", "", "", _decimal_comma(total), currency] for currency, total in totals.items())
    return output.getvalue().encode("utf-8-sig", "replace")


def _id(booking: Booking) -> str:
    shown = booking.vendor_id if booking.amount < 0 else booking.reference
    # The client chose the id, and it must not become a formula.
    return shown if re.fullmatch(r"-?\w[\w.+/-]*", shown) else f"'{shown}"


def _decimal_comma(minor_units: int) -> str:
    return str(Decimal(minor_units).scaleb(-2)).replace(".", ",")
