"""Faults on the wire, injected by chance from a seed or for sure by a magic number."""

import random
from collections import Counter
from enum import StrEnum

from sandbox.subscribers import MAGIC_PREFIXES


class Fault(StrEnum):
    THROTTLED = "throttled"
    LOST_REQUEST = "lost_request"
    LOST_REPLY = "lost_reply"
    GARBLED_REPLY = "garbled_reply"
    ERROR_AFTER_TAKING = "error_after_taking"
    LOST_REPORT = "lost_report"
    DOUBLED_REPORT = "doubled_report"
    REORDERED_REPORTS = "reordered_reports"
    EARLY_REPORT = "early_report"
    DOUBLED_INBOUND = "doubled_inbound"
    LOST_INBOUND_RESPONSE = "lost_inbound_response"


MAGIC_FAULTS = {
    f"{prefix}{20 + index}": fault for prefix in MAGIC_PREFIXES for index, fault in enumerate(Fault)
}


class Faults:
    def __init__(self, seed: int) -> None:
        self.rates: dict[Fault, float] = {}
        self.by_number = dict(MAGIC_FAULTS)
        self.injected: Counter[Fault] = Counter()
        self._seed = seed
        self._rolls: Counter[tuple[Fault, str]] = Counter()

    def strikes(self, fault: Fault, subject: str, msisdn: str | None = None) -> bool:
        """Each roll depends on the seed and the subject's id, not on which thread came first.

        A magic number's fault strikes the first time for each id, so that a retry gets through.
        """
        rate, is_magic = self.rates.get(fault, 0), self.by_number.get(msisdn or "") is fault
        if not rate and not is_magic:
            return False
        self._rolls[fault, subject] += 1
        roll = self._rolls[fault, subject]
        struck = (is_magic and roll == 1) or random.Random(
            f"{self._seed}:{fault}:{subject}:{roll}"
        ).random() < rate
        self.injected[fault] += struck
        return struck
