"""A text file that is not Unicode does not say what it is. Windows-1252 is assumed until it looks wrong."""

import codecs
import re
import string
from collections.abc import Iterable

from billing.errors import InvalidInput
from billing.sentences import listed, say
from billing.tabular.errors import UnknownEncoding, shown

GUESSES = ("cp1252", "latin-1")
"""The second takes the five bytes that the first has no letter for."""

_OTHERS = ("mac_roman", "cp865", "iso8859-15")
# What the letters of Mac, DOS and Latin-9 files turn into, where no writer would put such a sign.
_GARBLED = re.compile(
    r"[¤\x80-\x9f]|(?<=[a-z])[ŠŽŸšƒ\u02c6‰¥]|(?<=[A-Za-z])[Œ¾¿¯†‡\u203a„]"
    r"|[Œ¾¿¯†\u203a™€š](?=[a-z]{2})|(?<=[A-Za-z])[\u2018”€™Ž®](?=[A-Za-z])"
)


def known_encoding(name: str) -> str:
    try:
        is_text = string.printable.encode(name).decode(name) == string.printable
        if is_text and not re.search("escape|idna|punycode|utf-7", found := codecs.lookup(name).name):
            return found
    except (LookupError, ValueError):
        pass
    raise InvalidInput(
        "encoding",
        say("{name} is not known; try {names}", name=shown(name), names=", ".join((GUESSES[0], *_OTHERS))),
    )


def is_garbled(text: str) -> bool:
    return _GARBLED.search(text) is not None


def require_legible(texts: Iterable[str], guess: str, rest_is_garbled: bool) -> None:
    """Where other text shows the guess to be wrong, no letter beyond ASCII can be trusted."""
    for text in texts:
        if not text.isascii() and (rest_is_garbled or is_garbled(text)):
            written = text.encode(guess, "replace")
            readings = (
                say("{text} in {encoding}", text=shown(written.decode(name, "replace")), encoding=name)
                for name in (GUESSES[0], *_OTHERS)
            )
            raise UnknownEncoding(
                say(
                    "its encoding cannot be told: a text reads {readings}; name the right one with "
                    "--encoding, or save the file as UTF-8",
                    readings=listed(readings),
                )
            )
