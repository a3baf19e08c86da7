"""ISO 20022 camt.053 and camt.054, of any version, one entry at a time."""

import re
from collections.abc import Iterator
from datetime import date, datetime, tzinfo
from decimal import Decimal
from typing import IO
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from billing.sentences import Count, say
from billing.tabular.errors import UnreadableFile, shown
from reconciler.payouts.bank.entries import BankEntry, BankTransfer

MAX_DEPTH = 50
MAX_ELEMENTS = 1_000_000
"""In one entry, which is all that is held in memory."""
NOTIFICATION = "camt.054"
_MESSAGES = {"BkToCstmrStmt": "camt.053", "BkToCstmrDbtCdtNtfctn": NOTIFICATION}
_AMOUNT = re.compile(r"\+?(?:[0-9]{1,13}(?:\.[0-9]{0,10})?|\.[0-9]{1,10})")
_NAMED = re.compile(r"[a-z]{4}\.[0-9]{3}")


class CamtFile:
    def __init__(self, file: IO[bytes], zone: tzinfo) -> None:
        self._file, self._zone = file, zone
        self.kind = ""
        """Known once the first entry is read."""

    def __iter__(self) -> Iterator[BankEntry]:
        for number, element in enumerate(self._entries(), 1):
            yield _entry(element, say("entry {number}", number=number), self._zone, self.kind)

    def _entries(self) -> Iterator[Element]:
        path: list[Element] = []
        held, namespace = 0, ""
        for event, element in self._events():
            if event == "start":
                own_namespace, _, element.tag = element.tag.rpartition("}")
                if element.tag == "Document":
                    namespace = own_namespace
                elif path and path[-1].tag == "Document":
                    self.kind = _kind_of(element.tag, namespace)
                path.append(element)
                held += bool(held) or element.tag == "Ntry"
                if len(path) > MAX_DEPTH or held > MAX_ELEMENTS:
                    raise UnreadableFile(
                        say(
                            "is nested over {depth} deep, or has over {most} elements in one entry",
                            depth=MAX_DEPTH,
                            most=Count(MAX_ELEMENTS),
                        )
                    )
                continue
            path.pop()
            if element.tag == "Ntry":
                held = 0
                if self.kind:
                    yield element
            if path and not held:
                del path[-1][:]
        if not self.kind:
            raise UnreadableFile("is XML, but neither a camt.053 nor a camt.054")

    def _events(self) -> Iterator[tuple[str, Element]]:
        try:
            yield from iterparse(self._file, ("start", "end"), forbid_dtd=True)
        except DefusedXmlException:
            raise UnreadableFile("has a DOCTYPE or entities, which no bank file needs") from None
        except (ParseError, ValueError, LookupError) as error:
            raise UnreadableFile(
                say("is not whole, well-formed XML: {fault}; fetch it again", fault=str(error)[:100])
            ) from None


def _kind_of(tag: str, namespace: str) -> str:
    if tag not in _MESSAGES:
        named = _NAMED.search(namespace)
        raise UnreadableFile(
            say(
                "is a {kind}; ask the bank for a camt.053 or a camt.054",
                kind=named[0] if named else shown(tag),
            )
        )
    return _MESSAGES[tag]


def _text(element: Element, *paths: str) -> str:
    """Of the first path that has any."""
    return next(filter(None, (" ".join((element.findtext(path) or "").split()) for path in paths)), "")


def _money(element: Element | None, place: str) -> tuple[Decimal, str]:
    written, currency = (
        ("", "") if element is None else ((element.text or "").strip(), element.get("Ccy", "").strip())
    )
    if not _AMOUNT.fullmatch(written) or not re.fullmatch("[A-Z]{3}", currency):
        raise UnreadableFile(
            say(
                "{place}: {written} is not an amount with a currency",
                place=place,
                written=shown(f"{written} {currency}"),
            )
        )
    return Decimal(written), currency


def _day(entry: Element, place: str, zone: tzinfo) -> date | None:
    written = _text(entry, "BookgDt/Dt", "BookgDt/DtTm")
    try:
        if "T" in written and written.endswith(("Z", "+00:00")):
            return datetime.fromisoformat(written).astimezone(zone).date()
        return date.fromisoformat(written[:10]) if written else None
    except (ValueError, OverflowError):
        raise UnreadableFile(
            say("{place}: {written} is not a booking date", place=place, written=shown(written))
        ) from None


def _entry(entry: Element, place: str, zone: tzinfo, kind: str) -> BankEntry:
    amount, currency = _money(entry.find("Amt"), place)
    direction, status = _text(entry, "CdtDbtInd"), _text(entry, "Sts/Cd", "Sts/Prtry", "Sts")
    if direction not in ("CRDT", "DBIT") or not status:
        raise UnreadableFile(say("{place}: needs a status, and CRDT or DBIT as its CdtDbtInd", place=place))
    details, remark = entry.findall("NtryDtls/TxDtls"), _text(entry, "AddtlNtryInf")
    counts = [item.text or "" for item in entry.findall("NtryDtls/Btch/NbOfTxs")]
    is_cut = (
        0
        < len(details)
        < sum(int(text) for text in map(str.strip, counts) if re.fullmatch("[0-9]{1,15}", text))
    )
    shares = [_share(item, currency, direction, place) for item in details]
    rest = amount - sum(filter(None, shares)) if details and None not in shares else None
    # The entry's amount is what reached the account. A lone transfer may name more, or another currency.
    if len(details) == 1 and not is_cut and (rest is None or rest < 0):
        shares, rest = [amount], Decimal(0)
    elif rest is None or rest < 0:
        shares, rest = [None] * len(details), None
    transfers = [
        _transfer(item, share, remark, direction) for item, share in zip(details, shares, strict=True)
    ]
    if rest or (is_cut and rest is None):
        transfers.append(BankTransfer(rest))  # the part of a batch that the file leaves out
    return BankEntry(
        place,
        _day(entry, place, zone),
        amount if direction == "CRDT" else -amount,
        currency,
        tuple(transfers) or (BankTransfer(amount, text=remark),),
        is_booked=status == "BOOK",
        is_reversal=_text(entry, "RvslInd").lower() in ("true", "1"),
        reference=_text(entry, "AcctSvcrRef", "NtryDtls/TxDtls/Refs/AcctSvcrRef") or None,
        # A statement's one transfer may be the sum of a batch, as a notification's is not.
        is_itemised=rest is not None and (len(transfers) > 1 or kind == NOTIFICATION),
    )


def _share(details: Element, currency: str, direction: str, place: str) -> Decimal | None:
    for path in ("Amt", "AmtDtls/TxAmt/Amt"):
        if (found := details.find(path)) is not None and found.get("Ccy") == currency:
            return _money(found, place)[0] * (1 if _text(details, "CdtDbtInd") in ("", direction) else -1)
    return None


def _transfer(details: Element, amount: Decimal | None, remark: str, direction: str) -> BankTransfer:
    paths = "RmtInf/Ustrd", "RmtInf/Strd/AddtlRmtInf"
    messages = [item.text or "" for path in paths for item in details.findall(path)]
    is_paid_out = direction == "DBIT" and any(
        details.find(f"RltdPties/{tag}") is not None for tag in ("Cdtr", "CdtrAcct")
    )
    party = "RltdPties/Cdtr" if is_paid_out else "RltdPties/Dbtr"
    return BankTransfer(
        amount,
        name=_text(details, f"{party}/Nm", f"{party}/Pty/Nm"),
        account=_text(details, f"{party}Acct/Id/IBAN", f"{party}Acct/Id/Othr/Id"),
        text=" ".join([*messages, _text(details, "AddtlTxInf"), remark]),
    )
