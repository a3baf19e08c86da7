"""Mobile numbers as people type them, to E.164."""

import re
from typing import Any

import phonenumbers
from phonenumbers import PhoneNumberType

from billing.errors import InvalidInput

# With the dashes and the invisible direction marks that come along when a number is pasted.
_SEPARATORS = re.compile(r"[\s.()\-\u200b-\u2015\u202a-\u202e\u2066-\u2069\ufeff]")
# Checked first, because phonenumbers would turn letters into digits.
_DIGITS = re.compile(r"\+?[0-9]{6,17}")
_STREX_TEST_NUMBER = re.compile(r"(?:\+47|0047|47)?(000000[0-9]{2})")
# The library's own pattern. Nearly every number fits it, and a whole parse takes thirty times as long.
_NORWAY: Any = phonenumbers.PhoneMetadata.metadata_for_region("NO")
_NORWEGIAN_MOBILE = re.compile(rf"(?:\+47|0047|47)?({_NORWAY.mobile.national_number_pattern})", re.ASCII)
_MOBILE = (PhoneNumberType.MOBILE, PhoneNumberType.FIXED_LINE_OR_MOBILE)


def normalize_msisdn(typed: str, region: str = "NO") -> str:
    """`region` is the country of a number typed without a country code."""
    compact = _SEPARATORS.sub("", typed)
    if (norwegian := _NORWEGIAN_MOBILE.fullmatch(compact)) and (region == "NO" or compact.startswith("+")):
        return f"+47{norwegian[1]}"
    if not _DIGITS.fullmatch(compact):
        raise InvalidInput("msisdn", "must be a mobile number in digits, such as +4798079008")
    if test_number := _STREX_TEST_NUMBER.fullmatch(compact):
        return f"+47{test_number[1]}"
    try:
        number = phonenumbers.parse(compact, region)
    except phonenumbers.NumberParseException:
        raise InvalidInput("msisdn", "has no known country code; write it like +4798079008") from None
    if phonenumbers.number_type(number) not in _MOBILE:
        raise InvalidInput(
            "msisdn", "is not a valid mobile number; check the digits, and put + and the country code first"
        )
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)


def is_strex_test_number(msisdn: str) -> bool:
    return _STREX_TEST_NUMBER.fullmatch(msisdn) is not None
