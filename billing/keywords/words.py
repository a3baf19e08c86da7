"""What a subscriber's text asks for."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

_LEAVING = re.compile(
    r"\b(?:(?:AVSLUTT|AVMELD|AVBESTILL|OPPSI|UTMELD|KANSELL|LOPET|PERUUT|IRTISAN|CANCEL|UNSUBSCRI)\w*"
    r"|SLUTTE?|STOPPES?|SI(?:ER|ES)? OPP|MELDE?R? (?:MEG )?(?:AV|UT))\b"
)
"""These stop in a short message, unless a service has that name. In a long one they can be about anything."""
_NEVER_A_NAME = frozenset(
    {"AVSLUTT", "AVSLUTTE", "SLUTT", "AVMELD", "AVMELDE", "AVBESTILL", "STOPPE"}
    | {"LOPETA", "PERUUTA", "CANCEL", "UNSUBSCRIBE"}
)
"""Those of them that are too plain for a service to take over."""
_SHORT = 4
_WORD = re.compile(r"[^\W_]+")
_STOP = re.compile(r"(?<!\S)S ?T ?O ?P(?: ?P)*\d*(?!\S)")
# After one of these, a name in the message may be the one service that the sender wants to keep.
_NOT_BY_NAME = {
    "ALT",
    "ALLE",
    "ALL",
    "EVERYTHING",
    "KAIKKI",
    "IKKE",
    "UNNTATT",
    "NOT",
    "EXCEPT",
    "EI",
    "PAITSI",
}


@dataclass(frozen=True)
class SmsCommand:
    stops: bool
    words: tuple[str, ...] = ()
    """Of an order, all of them. Of a stop, those that may name a service."""
    is_unclear: bool = False
    """It may be a stop, so it orders nothing."""

    def names(self, name: str | None) -> bool:
        phrase = " ".join(words_of(name or ""))
        return bool(phrase) and f" {phrase} " in f" {' '.join(self.words)} "


def words_of(text: str) -> list[str]:
    visible = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    return _WORD.findall(unicodedata.normalize("NFKC", visible).upper())


def parse_command(
    text: str, names: Collection[str], marked_as_stop: bool = False, more_stop_words: Sequence[str] = ()
) -> SmsCommand:
    """`names` are the words that services are known by, in upper case."""
    words = words_of(text)
    stop_words = _stop_words_in(words, names, more_stop_words)
    rest, stops = _STOP.subn("", " ".join(_set_apart(word, names) for word in words))
    if stops or marked_as_stop or (stop_words and len(words) <= _SHORT):
        others = tuple(word for word in rest.split() if word not in stop_words)
        return SmsCommand(True, others if _NOT_BY_NAME.isdisjoint(others) else ())
    return SmsCommand(False, tuple(words), bool(stop_words))


def may_be_stop(text: str, more_stop_words: Sequence[str] = ()) -> bool:
    """True of every text that `read_wish` takes for a stop, whatever the services are called."""
    words = words_of(text)
    return "STOP" in "".join(words) or bool(_stop_words_in(words, (), more_stop_words))


def _stop_words_in(words: Sequence[str], names: Collection[str], more: Sequence[str]) -> set[str]:
    said = _LEAVING.findall(" ".join(words))
    leaving = " ".join(phrase for phrase in said if phrase in _NEVER_A_NAME or phrase not in names)
    return {*leaving.split(), *(word for word in words_of(" ".join(more)) if word in words)}


def _set_apart(word: str, names: Collection[str]) -> str:
    """STOPPAVIS is a stop, and STOPPEKLOKKE is not."""
    for stop in ("STOPP", "STOP"):
        for name in (word.removeprefix(stop), word.removesuffix(stop)):
            if name != word and word not in names and (name in names or name in _NOT_BY_NAME):
                return f"{stop} {name}"
    return word
