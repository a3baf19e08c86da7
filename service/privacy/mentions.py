"""Finding one phone number, however it is written, in text, bytes and JSON."""

import re
from typing import Any

import phonenumbers

ERASED = "[erased]"
SEPARATORS = (" ", "\u00a0", "-", ".", "+", "%20", "%2B", "%2b")
"""What may stand between digits, in prose or in a URL."""

_GAP = f"(?:{'|'.join(map(re.escape, SEPARATORS))})"
# An id or a time can hold the same digits by chance.
_SPARED = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|T\d\d:\d\d:\d\d\.\d+"


class Mentions:
    def __init__(self, msisdn: str) -> None:
        country = str(phonenumbers.parse(msisdn).country_code)
        self.national_digits = msisdn.removeprefix(f"+{country}")
        prefix = rf"(?:(?:\+|%2[Bb]|00)?{country}{_GAP}?)?0?"
        number = rf"(?:(?<!\d)|(?<=%20)|(?=[+%])){prefix}{f'{_GAP}?'.join(self.national_digits)}(?!\d)"
        self._pattern = re.compile(f"({_SPARED})|{number}")

    def erased_from(self, value: Any) -> Any:
        if isinstance(value, str):
            return self._pattern.sub(lambda found: found[1] or ERASED, value)
        if isinstance(value, bytes):
            return self.erased_from(value.decode(errors="surrogateescape")).encode(errors="surrogateescape")
        if isinstance(value, dict):
            return {self.erased_from(key): self.erased_from(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.erased_from(item) for item in value]
        return ERASED if isinstance(value, int) and self.erased_from(str(value)) == ERASED else value

    def are_in(self, value: Any) -> bool:
        return bool(self.erased_from(value) != value)
