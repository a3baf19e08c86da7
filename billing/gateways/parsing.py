"""Reading what a vendor sent, without trusting any of it. Faults raise UnreadableCallback."""

import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any
from urllib.parse import parse_qsl
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from billing.gateways.wire import UnreadableCallback

# Neither database takes a NUL or half a surrogate pair.
UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_PHONE_NUMBER = re.compile(r"\+?[0-9]{8,}")
_LONGEST_MESSAGE = 255 * 153
_EXACT_JSON = json.JSONDecoder(parse_float=Decimal)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def clean(text: str, limit: int = 500) -> str:
    return text[:limit] if text.isprintable() else UNSTORABLE.sub("\ufffd", text[:limit])


def read_json(body: bytes) -> Any:
    """Numbers with decimals stay exact."""
    try:
        text = body.decode(json.detect_encoding(body), "surrogatepass")
    except UnicodeDecodeError:
        text = body.decode("cp1252", "replace")
    try:
        return _EXACT_JSON.decode(text)
    except (ValueError, RecursionError, ArithmeticError):
        raise UnreadableCallback("the body is not valid JSON") from None


def read_xml(body: bytes) -> Element:
    try:
        return ElementTree.fromstring(body)
    except (ParseError, ValueError, LookupError):
        raise UnreadableCallback("the body is not valid XML, or declares entities") from None


def read_pairs(encoded: bytes, charset: str = "utf-8") -> dict[str, str]:
    text = encoded.decode(charset, "replace").lstrip("\ufeff")
    return dict(parse_qsl(text, keep_blank_values=True, encoding=charset, errors="replace"))


def _if_real(moment: datetime) -> datetime | None:
    """Vendors write "no time" as the year 1 or 1970."""
    return moment if moment.year >= 2000 else None


class Fields:
    """An object's fields, by name in any letter case. Absent, null and empty all read as None."""

    def __init__(self, values: object) -> None:
        if not isinstance(values, Mapping):
            raise UnreadableCallback("an object was expected")
        self._values = {str(name).lower(): value for name, value in values.items()}

    @classmethod
    def of_only(cls, items: object) -> "Fields":
        """The one object in a list."""
        if not isinstance(items, list) or len(items) != 1:
            raise UnreadableCallback("a list of one was expected")
        return cls(items[0])

    def raw(self, name: str) -> Any:
        return self._values.get(name.lower())

    def text(self, name: str, limit: int = 255) -> str | None:
        value = self.raw(name)
        if value is None:
            return None
        if type(value) not in (str, int, Decimal):
            raise UnreadableCallback(f"{name} is not text")
        return clean(str(value).strip(), limit) or None

    def remark(self, name: str) -> str | None:
        """Only shown, so an odd value is left out. Phone numbers are hidden: evidence is never erased."""
        try:
            return _PHONE_NUMBER.sub("***", self.text(name) or "") or None
        except UnreadableCallback:
            return None

    def message(self, name: str) -> str:
        """What a subscriber wrote, which may be nothing."""
        return self.text(name, _LONGEST_MESSAGE) or ""

    def required(self, name: str) -> str:
        if (value := self.text(name)) is None:
            raise UnreadableCallback(f"{name} is missing")
        return value

    def either(self, first: str, second: str) -> tuple[str | None, str | None]:
        values = self.text(first), self.text(second)
        if values == (None, None):
            raise UnreadableCallback(f"both {first} and {second} are missing")
        return values

    def integer(self, name: str) -> int | None:
        value = self.text(name)
        if value is not None and not re.fullmatch(r"-?[0-9]{1,15}", value):
            raise UnreadableCallback(f"{name} is not a whole number")
        return None if value is None else int(value)

    def required_integer(self, name: str) -> int:
        if (value := self.integer(name)) is None:
            raise UnreadableCallback(f"{name} is missing")
        return value

    def flag(self, name: str) -> bool | None:
        value = self.raw(name)
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, str) and value.lower() in ("true", "false"):
            return value.lower() == "true"
        raise UnreadableCallback(f"{name} is neither true nor false")

    def moment(self, name: str) -> datetime | None:
        """An unreadable time is left out: it is no reason to lose the report."""
        try:
            parsed = datetime.fromisoformat(self.raw(name).strip())
            return _if_real(parsed.astimezone(UTC) if parsed.tzinfo else parsed.replace(tzinfo=UTC))
        except (AttributeError, ValueError, OverflowError):
            return None

    def moment_in_milliseconds(self, name: str) -> datetime | None:
        try:
            return _if_real(_EPOCH + timedelta(milliseconds=self.required_integer(name)))
        except (UnreadableCallback, OverflowError):
            return None

    def nested(self, name: str) -> "Fields":
        value = self.raw(name)
        return Fields(value if isinstance(value, Mapping) else {})

    def msisdn(self, name: str) -> str:
        """An international number, with or without its plus or 00."""
        number = re.fullmatch(r"(?:\+|00)?([1-9][0-9]{6,14})", self.required(name))
        if number is None:
            raise UnreadableCallback(f"{name} is not a phone number")
        return f"+{number[1]}"
