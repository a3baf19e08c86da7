"""How many SMS a text takes, and who can be its sender (3GPP TS 23.038 and 23.040)."""

import re
from enum import Enum, auto

_GSM_BASIC = frozenset(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_GSM_EXTENSION = frozenset("\f^{}\\[~]|€")
_GSM = _GSM_BASIC | _GSM_EXTENSION
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("«»“”", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("–—", "-")
    | dict.fromkeys(map(chr, [0xA0, *range(0x2000, 0x200B), 0x202F]), " ")
)


def is_gsm(text: str) -> bool:
    return _GSM.issuperset(text)


def with_plain_punctuation(text: str) -> str:
    """Only where that brings it into the GSM alphabet, in which a segment holds over twice as much."""
    plain = text.translate(_LOOK_ALIKES)
    return plain if is_gsm(plain) else text


def count_segments(text: str) -> int:
    if is_gsm(text):
        widths = [2 if character in _GSM_EXTENSION else 1 for character in text]
        alone, joined = 160, 153
    else:
        widths = [2 if ord(character) > 0xFFFF else 1 for character in text]
        alone, joined = 70, 67
    if sum(widths) <= alone:
        return 1
    # An escape sequence or a surrogate pair is never split between two segments.
    segments, used = 1, 0
    for width in widths:
        if used + width > joined:
            segments, used = segments + 1, 0
        used += width
    return segments


class SenderKind(Enum):
    SHORT_NUMBER = auto()
    PHONE_NUMBER = auto()
    """With its country code."""
    NAME = auto()


LONGEST_NAME = 11
SENDER_RULE = "must be a number of at most 15 digits, or a name of 2 to 11 plain letters, digits and spaces"


def kind_of_sender(sender: str) -> SenderKind | None:
    """None for what no SMS can have as its sender."""
    if re.fullmatch(r"\+[1-9][0-9]{6,14}", sender):
        return SenderKind.PHONE_NUMBER
    if re.fullmatch(r"[0-9]{1,15}", sender):
        return SenderKind.SHORT_NUMBER
    if re.fullmatch(r"(?=.*[A-Za-z])[A-Za-z0-9][A-Za-z0-9 .&_-]{1,10}", sender):
        return SenderKind.NAME
    return None
