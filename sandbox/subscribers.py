"""What happens when a number is charged, and what its phone has received."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum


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


MAGIC_FATES = {f"+47990000{index:02}": fate for index, fate in enumerate(Fate)} | {
    # Strex's own fake numbers.
    "+4700000010": Fate.UNREACHABLE,
    "+4700000020": Fate.BARRED,
}


@dataclass(frozen=True)
class Sms:
    sender: str
    text: str
    at: datetime


class Subscribers:
    def __init__(self) -> None:
        self.fates = dict(MAGIC_FATES)
        self.phones: defaultdict[str, list[Sms]] = defaultdict(list)

    def fate_of(self, msisdn: str) -> Fate:
        return self.fates.get(msisdn, Fate.BILLED)
