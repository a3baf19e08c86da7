"""Finding one phone number, however it is written, in text, bytes and JSON."""

import re
from contextlib import suppress
from typing import Any

import phonenumbers

from billing.errors import InvalidInput
from billing.msisdn import normalize_msisdn

ERASED = "[erased]"
SEPARATORS = (" ", "\u00a0", "-", ".", "+", "%20", "%2B", "%2b")
"""What may stand between digits, in prose or in a URL."""

_GAP = f"(?:{'|'.join(map(re.escape, SEPARATORS))})"
# An id or a time can hold the same digits by chance.
_SPARED = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|T\d\d:\d\d:\d\d\.\d+"
_INNER_GAP = r"(?:[ \u00a0.()-]|%20){1,2}"
_GROUPS_BEFORE = re.compile(rf"(?:\+|%2[Bb])?(?:\d+{_INNER_GAP})*\Z")
_GROUPS_AFTER = re.compile(rf"(?:{_INNER_GAP}\d+)*")
_LONGEST_WRITTEN = 40
_WITH_LEADING_ZERO = ("FI", "SE")


class Mentions:
    def __init__(self, msisdn: str) -> None:
        self._msisdn = msisdn
        country = str(phonenumbers.parse(msisdn).country_code)
        self.national_digits = msisdn.removeprefix(f"+{country}")
        prefix = rf"(?:(?:\+|%2[Bb]|00)?{country}{_GAP}?)?0?"
        number = rf"(?:(?<!\d)|(?<=%20)|(?=[+%])){prefix}{f'{_GAP}?'.join(self.national_digits)}(?!\d)"
        self._pattern = re.compile(f"({_SPARED})|{number}")

    def erased_from(self, value: Any) -> Any:
        if isinstance(value, str):
            return self._pattern.sub(self._replacement, value)
        if isinstance(value, bytes):
            return self.erased_from(value.decode(errors="surrogateescape")).encode(errors="surrogateescape")
        if isinstance(value, dict):
            return {self.erased_from(key): self.erased_from(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.erased_from(item) for item in value]
        return ERASED if isinstance(value, int) and self.erased_from(str(value)) == ERASED else value

    def are_in(self, value: Any) -> bool:
        return bool(self.erased_from(value) != value)

    def _replacement(self, found: re.Match[str]) -> str:
        return found[0] if found[1] or self._is_part_of_another(found) else ERASED

    def _is_part_of_another(self, found: re.Match[str]) -> bool:
        """+4791000001 and +358 47 9100 0001 each hold the digits of the other."""
        before = found.string[max(0, found.start() - _LONGEST_WRITTEN) : found.start()]
        lead = "" if found[0].startswith(("+", "%")) else _GROUPS_BEFORE.findall(before)[0]
        written = (lead if lead.startswith(("+", "%", "0")) else "") + found[0]
        # What follows a number that is written without gaps is something else.
        after = _GROUPS_AFTER.match(found.string, found.end()) if re.search(_INNER_GAP, written) else None
        readings = (after and _numbers_written_as(written + after[0])) or _numbers_written_as(written)
        return bool(readings) and self._msisdn not in readings


def _numbers_written_as(text: str) -> set[str]:
    """Gateways leave out the plus."""
    digits, numbers = re.sub(r"%2[0Bb]|\(0\)|\D", "", text), set()
    for region in _WITH_LEADING_ZERO:
        with suppress(InvalidInput):
            numbers.add(normalize_msisdn(re.sub("^00|^(?!0)", "+", digits, count=1), region))
    return numbers
