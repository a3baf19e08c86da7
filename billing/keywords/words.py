"""What a subscriber's text asks for."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile

from billing.keywords import vocabulary
from billing.payments.tables import NONE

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
    is_in_gift: bool = False
    """It is unclear, and begins with a one-off keyword. Its sender expects to hear something."""

    def names(self, name: str | None) -> bool:
        phrase = " ".join(words_of(name or ""))
        return bool(phrase) and f" {phrase} " in f" {' '.join(self.words)} "


def words_of(text: str) -> list[str]:
    visible = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    return _WORD.findall(unicodedata.normalize("NFKC", visible).upper())


def sought_keyword(typed: str | None) -> str | None:
    """In a filter, a keyword may be typed in any case."""
    return typed if not typed or typed == NONE else "".join(words_of(typed)) or typed


def parse_command(
    text: str,
    names: Collection[str],
    marked_as_stop: bool = False,
    more_stop_words: Sequence[str] = (),
    gifts: Collection[str] = (),
    sent_texts: Iterable[str] = (),
    careful: Collection[str] = (),
) -> SmsCommand:
    """`names` are the words that services are known by, in upper case, and `gifts` the one-off keywords.

    `sent_texts` are our own messages to the sender. They are read only if this looks like a reaction.
    With the gifts in `careful`, second thoughts are asked about as a stop word is.
    """
    words = words_of(text)
    stop_words = _stop_words_in(words, names, more_stop_words)
    rest, stops = _STOP.subn("", " ".join(_set_apart(word, names) for word in words))
    if not (stops or stop_words or marked_as_stop):
        hesitates = bool(words and words[0] in careful) and _has_second_thoughts(text, words)
        return SmsCommand(False, tuple(words), hesitates, hesitates)
    is_stop = marked_as_stop or stops or len(words) <= _SHORT
    if not marked_as_stop:
        if _is_reaction(text, sent_texts):
            return SmsCommand(False)
        if words[0] in gifts and (not is_stop or _stops_something_else(text, names, more_stop_words, gifts)):
            return SmsCommand(False, tuple(words), is_unclear=True, is_in_gift=True)
    if is_stop:
        others = tuple(word for word in rest.split() if word not in stop_words)
        return SmsCommand(True, others if _NOT_BY_NAME.isdisjoint(others) else ())
    return SmsCommand(False, tuple(words), is_unclear=True)


def _has_second_thoughts(text: str, words: Sequence[str]) -> bool:
    return "🛑" in text or bool(vocabulary.SECOND_THOUGHTS.search(" ".join(words[1:])))


def _stops_something_else(
    text: str, names: Collection[str], more: Sequence[str], gifts: Collection[str]
) -> bool:
    """As in "GI stopp sulten": each stop word goes on to something, and that is nothing of ours."""
    if not may_be_stop(vocabulary.NEGATED.sub("", text), more):  # "ikke stopp!"
        return True
    said: list[str] = []
    for sentence in vocabulary.SENTENCE_END.split(text):
        words = words_of(sentence)
        marked = _STOP.sub("|", " ".join(_set_apart(word, names) for word in words))
        leaving = _stop_words_in(words, names, more)
        own = ["|" if word in leaving else word for word in marked.split()]
        for following in " ".join(own).split("|")[1:]:
            about = takewhile(lambda word: word not in vocabulary.SIGNATURES, following.split())
            if all(word in vocabulary.FILLERS or word in gifts or word.isdigit() for word in about):
                return False
        said += own
    if "|" not in said:  # it was spelt across sentences
        return False
    everything, afterwards = " ".join(said), " ".join(said[said.index("|") :])
    run_together = {"".join(said[at : at + size]) for at in range(len(said)) for size in (1, 2, 3)}
    is_named = any(name in run_together and name not in gifts for name in names)
    return not (
        is_named
        or vocabulary.SERVICES.search(everything)
        or vocabulary.CHARGES_AND_MESSAGES.search(afterwards)
    )


def _is_reaction(text: str, sent_texts: Iterable[str]) -> bool:
    """A phone sends a "like" to a short number as an SMS that quotes the message, or its beginning."""
    found = vocabulary.QUOTING.fullmatch(text.strip())
    if not found:
        return False
    lead, quoted = words_of(found["lead"] + " " + found["tail"]), " ".join(words_of(found["quoted"]))
    has_emoji = any(unicodedata.category(sign) == "So" for sign in found["lead"] + found["tail"])
    if not (lead or has_emoji) or not vocabulary.REACTING.issuperset(lead) or quoted.count(" ") < _SHORT:
        return False
    ours = (" ".join(words_of(sent)) for sent in sent_texts)
    return bool(vocabulary.HOW_TO_STOP.search(quoted)) or any(sent.startswith(quoted) for sent in ours)


def may_be_stop(text: str, more_stop_words: Sequence[str] = ()) -> bool:
    """True of every text that `parse_command` takes for a stop, whatever the services are called."""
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
