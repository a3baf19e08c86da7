"""A bank's entry, whichever kind of file it came in, and whose it is."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

_COMMON_WORDS = ("as", "asa", "ab", "oy", "oyj", "ltd", "payment", "payments", "norge", "norway")


@dataclass(frozen=True)
class BankTransfer:
    """One of the payments that an entry sums up."""

    amount: Decimal | None
    """In the entry's currency. None where the file does not say how the entry is divided."""
    name: str = ""
    account: str = ""
    text: str = ""

    def is_from(self, payer: str) -> bool:
        """Anyone can write a name in a message, so the text counts only where no payer is named."""
        return self.names(payer) or (not self.name and _has(self.text, payer))

    def names(self, party: str) -> bool:
        return _squeezed(party) == _squeezed(self.name) or _account(party) == _account(self.account)

    def mentions(self, payer: str) -> bool:
        """Also under a longer or shorter name: Strex Payment AS for Strex AS."""
        own = [word for word in _words(payer) if word not in _COMMON_WORDS and not word.isdigit()]
        is_alike = bool(own) and set(own) <= set(_words(self.name or self.text))
        return is_alike or _has(self.name, payer) or _has(self.text, payer)


@dataclass(frozen=True)
class BankEntry:
    place: str
    """Where the file has it, such as "entry 3"."""
    day: date | None
    amount: Decimal
    """Negative for a debit."""
    currency: str | None
    transfers: tuple[BankTransfer, ...]
    is_booked: bool = True
    is_reversal: bool = False
    """The bank takes back an earlier entry."""
    reference: str | None = None
    """The bank's own."""
    is_itemised: bool = False
    """Its transfers are all that it consists of, so none of them is a batch."""


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())


def _squeezed(text: str) -> str:
    return "".join(_words(text)) or f"no words in {len(text)}"


def _account(text: str) -> str:
    """An IBAN is the national number behind four characters, and a spreadsheet drops leading zeros."""
    number = re.fullmatch(r"(?:[a-z]{2}[0-9]{2})?0*([0-9]{6,})", _squeezed(text))
    return number[1] if number else _squeezed(text)


def _has(text: str, payer: str) -> bool:
    words = _words(payer)
    return bool(words) and f" {' '.join(words)} " in f" {' '.join(_words(text))} "
