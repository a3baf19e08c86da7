"""How many SMS a text takes."""

import math
import string

_GSM_BASIC = frozenset(
    string.ascii_letters
    + string.digits
    + " \n\r@£$¥_!\"#¤%&'()*+,-./:;<=>?¡¿§èéùìòàÇØøÅåÆæßÉÄÖÑÜäöñüΔΦΓΛΩΠΨΣΘΞ"
)
_GSM_ESCAPED = frozenset("\f^{}\\[~]|€")
GSM = _GSM_BASIC | _GSM_ESCAPED


def count_segments(text: str, as_unicode: bool = False) -> int:
    if as_unicode or not GSM.issuperset(text):
        units, alone, joined = len(text.encode("utf-16-le", "replace")) // 2, 70, 67
    else:
        units, alone, joined = len(text) + sum(letter in _GSM_ESCAPED for letter in text), 160, 153
    return 1 if units <= alone else math.ceil(units / joined)
