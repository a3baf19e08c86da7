"""What happens when a number is charged, and what is on its phone."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from itertools import islice


class Fate(StrEnum):
    BILLED = "billed"
    NO_FUNDS = "no_funds"
    BARRED = "barred"
    TOO_YOUNG = "too_young"
    OVER_LIMIT = "over_limit"
    NO_SUCH_SUBSCRIBER = "no_such_subscriber"
    REJECTS = "rejects"
    UNREACHABLE = "unreachable"
    BILLED_NOT_DELIVERED = "billed_not_delivered"
    DELIVERED_NOT_BILLED = "delivered_not_billed"
    BILLED_WITHOUT_WORD = "billed_without_word"
    CONTRADICTORY = "contradictory"
    UNLISTED_CODE = "unlisted_code"
    OTHER_PRICE = "other_price"
    SLOW = "slow"
    IRREVERSIBLE = "irreversible"
    REFUSED = "refused"
    OVER_QUOTA = "over_quota"


UNDELIVERABLE = (Fate.BARRED, Fate.NO_SUCH_SUBSCRIBER, Fate.UNREACHABLE, Fate.BILLED_NOT_DELIVERED)
_ABOUT_MONEY = (Fate.NO_FUNDS, Fate.TOO_YOUNG, Fate.OVER_LIMIT, Fate.REJECTS, Fate.DELIVERED_NOT_BILLED)

MAGIC_PREFIXES = ("+47990000", "+3584099000")
MAGIC_FATES = {
    f"{prefix}{index:02}": fate for prefix in MAGIC_PREFIXES for index, fate in enumerate(Fate)
} | {
    # Strex's own fake numbers.
    "+4700000010": Fate.UNREACHABLE,
    "+4700000020": Fate.BARRED,
}


def is_fake(msisdn: str) -> bool:
    """Strex's numbers for tests, which have no phone and no bill."""
    return re.fullmatch(r"\+47000000[0-9]{2}", msisdn) is not None


def is_msisdn(text: object) -> bool:
    return isinstance(text, str) and re.fullmatch(r"\+[0-9]{8,15}", text) is not None


def parse_msisdn(typed: str) -> str:
    """A number as a person types it. Eight digits alone are Norwegian."""
    digits = re.sub(r"^(\+|00)", "", compact := re.sub(r"[\s-]", "", typed))
    msisdn = f"+47{digits}" if digits == compact and len(digits) == 8 else f"+{digits}"
    if not is_msisdn(msisdn):
        raise ValueError("Enter a mobile number, such as 980 79 008 or +358 40 123 4567.")
    return msisdn


def operator_of(msisdn: str) -> str:
    return ("no.telenor", "no.telia", "no.ice")[int(msisdn[-2:]) % 5 // 2]


@dataclass(frozen=True)
class Sms:
    sender: str
    text: str
    at: datetime
    sent_to: str | None = None
    """The short number, if the subscriber sent it."""
    asked_at: datetime | None = None
    """When a vendor took it, if that was earlier."""


@dataclass(frozen=True)
class Text:
    """What a subscriber sends."""

    msisdn: str
    short_number: str
    words: str
    delay_seconds: float = 0
    """How long it takes to reach the merchant. It still carries the time when it was sent."""
    refuses_consent: bool = False


class Subscribers:
    def __init__(self) -> None:
        self.fates = dict(MAGIC_FATES)
        self.phones: defaultdict[str, list[Sms]] = defaultdict(list)
        """What each number has received."""
        self.threads: dict[str, list[Sms]] = {}
        """What each has received and sent. The number last heard of comes last."""

    def fate_of(self, msisdn: str, is_free: bool = False) -> Fate:
        fate = self.fates.get(msisdn, Fate.BILLED)
        return Fate.BILLED if is_free and fate in _ABOUT_MONEY else fate

    def keep(self, msisdn: str, sms: Sms) -> None:
        self.threads[msisdn] = self.threads.pop(msisdn, [])
        self.threads[msisdn].append(sms)
        if sms.sent_to is None:
            self.phones[msisdn].append(sms)

    def latest_numbers(self, count: int) -> list[str]:
        return list(islice(reversed(self.threads), count))
