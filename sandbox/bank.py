"""The merchant's bank statement, as a camt.053. The vendors' terms are made up."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from sandbox.world import World

PAYERS = {"target365": "Sandbox Strex AS", "link": "Sandbox Link AS", "steam": "Sandbox Steam Oy"}
FEE_PERCENT = 5
"""Kept of each charge, and not given back with a refund."""
PAYOUT_FEE = 100
_PAYDAY = 15
_OSLO = ZoneInfo("Europe/Oslo")


def bank_statement(world: World, first_day: date, last_day: date) -> bytes:
    """Each vendor pays for a month on the 15th of the next. Those days have others' entries too."""
    entries = "".join(
        _entry(f"SB{day:%y%m%d}-{party[8:].split()[0].upper()}-{currency}", day, party, amount, currency)
        for day, party, amount, currency in sorted(_movements(world))
        if first_day <= day <= last_day
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.02"><BkToCstmrStmt>\n'
        "<GrpHdr><MsgId>SANDBOX</MsgId></GrpHdr>\n"
        f"<Stmt><Id>SANDBOX</Id>\n{entries}</Stmt></BkToCstmrStmt></Document>\n"
    ).encode()


def _movements(world: World) -> Iterator[tuple[date, str, int, str]]:
    due: Counter[tuple[date, str, str]] = Counter()
    for booking in list(world.books):
        next_month = booking.at.astimezone(_OSLO).date().replace(day=28) + timedelta(days=4)
        fee = (max(booking.amount, 0) * FEE_PERCENT + 50) // 100
        due[next_month.replace(day=_PAYDAY), booking.vendor, booking.currency] += booking.amount - fee
    for (day, vendor, currency), amount in due.items():
        if amount > PAYOUT_FEE:
            yield day, PAYERS[vendor], amount - PAYOUT_FEE, currency
    for day in {day for day, _, _ in due}:
        yield day, "Sandbox Advertiser AS", 1_250_000, "NOK"
        yield day, "Sandbox Landlord AS", -890_000, "NOK"


def _entry(reference: str, day: date, party: str, amount: int, currency: str) -> str:
    direction, role = ("CRDT", "Dbtr") if amount > 0 else ("DBIT", "Cdtr")
    return (
        f'<Ntry><Amt Ccy="{currency}">{Decimal(abs(amount)).scaleb(-2)}</Amt>'
        f"<CdtDbtInd>{direction}</CdtDbtInd><Sts>BOOK</Sts><BookgDt><Dt>{day}</Dt></BookgDt>"
        f"<AcctSvcrRef>{reference}</AcctSvcrRef>"
        f"<NtryDtls><TxDtls><RltdPties><{role}><Nm>{party.upper()}</Nm></{role}></RltdPties></TxDtls>"
        "</NtryDtls></Ntry>\n"
    )
