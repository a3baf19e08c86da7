"""Each switch makes a vendor behave against one assumption of docs/assumptions.md, which describes them."""

from collections import Counter
from enum import StrEnum, auto


class Switch(StrEnum):
    # Target365
    REPEAT_IS_CHARGED = auto()
    REPEAT_IS_REFUSED = auto()
    REPEAT_HIDES_THE_FIRST = auto()
    BILLED_COMES_EARLY = auto()
    BILLED_IS_LEFT_OUT = auto()
    DECLINE_IS_BILLED = auto()
    SMS_CANNOT_BE_REVERSED = auto()
    REVERSAL_IS_NOT_SHOWN = auto()
    PAGE_SHOWS_EARLY = auto()
    PASSWORD_MAY_BE_RETRIED = auto()
    BUSINESS_MODEL_IS_REQUIRED = auto()
    VALIDITY_IS_SHORTER = auto()
    REFUSAL_GIVES_CONSENT = auto()
    BATCH_IS_TAKEN_IN_PART = auto()
    TOKENS_ARE_HIDDEN = auto()
    # LINK
    LAST_PART_IS_PRICED = auto()
    EVERY_PART_IS_PRICED = auto()
    ONE_PART_IS_REPORTED = auto()
    REPORTS_USE_OTHER_NAMES = auto()
    SECURITY_LEVEL_IS_ALWAYS_NEEDED = auto()
    ERRORS_TAKE_NOTHING = auto()
    # Steam
    ZERO_CHARGE_IS_REFUSED = auto()
    EMPTY_ACCOUNT_IS_SILENT = auto()
    INBOUND_ID_CHANGES = auto()
    REPORTS_HAVE_NO_TIME = auto()
    # NTH
    DLR_URL_IS_IGNORED = auto()
    QUERY_IS_DROPPED = auto()
    RESULT_20_TAKES_NOTHING = auto()
    # NRS
    COST_IS_FOR_ONE_PART = auto()
    OLD_ADDRESS_IS_GONE = auto()
    NEWER_NAMES_DIFFER = auto()
    # Steam, NTH and NRS
    LOGIN_IS_CHECKED_LAST = auto()


class Switches:
    def __init__(self) -> None:
        self.on: set[Switch] = set()
        self.used: Counter[Switch] = Counter()
        """How often each has made a difference."""

    def apply(self, switch: Switch) -> bool:
        """Ask only where the answer changes what happens, so that `used` can be trusted."""
        if switch in self.on:
            self.used[switch] += 1
        return switch in self.on
