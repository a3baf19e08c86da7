"""A bank's entry, whichever kind of file it came in, and whose it is."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date
from decimal import Decimal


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
        if _squeezed(payer) in (_squeezed(self.name), _squeezed(self.account)):
            return True
        return not self.name and _has(self.text, payer)

    def mentions(self, payer: str) -> bool:
        return _has(self.name, payer) or _has(self.text, payer)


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


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())


def _squeezed(text: str) -> str:
    return "".join(_words(text)) or f"no words in {len(text)}"


def _has(text: str, payer: str) -> bool:
    words = _words(payer)
    return bool(words) and f" {' '.join(words)} " in f" {' '.join(_words(text))} "
