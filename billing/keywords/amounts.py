"""Which price the sender has chosen, as in "GI kr 50,-". Any doubt chooses none."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from billing.keywords.vocabulary import SIGNATURES

_MARKS = {
    "NOK": {"KR", "KRONER", "KRONE", "KRONOR", "KRN", "NOK", "NKR", ",-"},
    "EUR": {"€", "E", "EUR", "EURO", "EUROS", "EUROA", "EGE", "EGEÄ", ",-"},
}
_ANY_MARK = set().union(*_MARKS.values()) | {"$", "£", "USD", "DOLLAR", "DOLLARS", "GBP", "SEK", "DKK"}
_TOKEN = re.compile(
    r"(?P<whole>(?:(?<!\S)-)?(?:\d{1,3}(?:[ .,]\d{3})+|\d+))(?:[.,](?P<cents>\d{1,2}))?(?![.,:/]?\d)"
    r"|[.,:] ?[-–—]|[^\W\d_]+|\d|[€$£%*×💯]"
)
_NUMBER_WORD = re.compile(
    r"(?:TI|TJUE|TYVE|TRETTI|FØRTI|FEMTI|SEKSTI|SYTTI|ÅTTI|NITTI)(?:FEM)?(?:LAPP(?:EN)?)?|\w*HUNDRE\w*|TUSEN\w*"
    r"|FEM|TEN|TWENTY|THIRTY|FORTY|FIFTY|THOUSAND|FIVE|VIISI|VITONEN|\w*KYMMEN\w*|\w*KYMPP\w+|KYMPPI|SATA(?:NEN)?"
    r"|\w+SATAA|TUHAT|DOBBELT?|DOUBLE|HALVPARTEN|💯"
    r"|TIER|FEMMER|FEMMA|VIIS|TJUGO|FEMTIO|HUNDRA|\w+(?:KRONER|KRONOR|KR|EURO[AOS]?)"
)
_THANKS = re.compile(r"\bTUSEN (?:HJERTELIG )?TAKK\b|</?3+\b")
"""Neither a thousand thanks nor a heart is an amount."""
_OTHER_UNITS = re.compile(
    r"[%*×XK]|ØRE|CENTS?|SENTTIÄ|SNT|PROSENT|PERCENT|ÅR\w{0,3}|YEARS?|V|VUOTTA|GANGER|TIMES|KERTAA|STK|KPL"
    r"|SVENSKE|DANSKE"
)
_RECURRING = re.compile(r"FAST|MND|MÅNED\w*|UKE\w*|UKA|MONTH\w*|WEEK\w*|KK|KUUSSA|KUUKAU\w+|VIIKO\w+")


class Choice(NamedTuple):
    amount: int | None
    """None if the sender must be asked."""
    has_other_words: bool


def choose_amount(
    text: str, word: str, default: int, amounts: Collection[int], currency: str, recurs: bool = False
) -> Choice:
    """`word` is the keyword, which the gateway may have taken out of the text."""
    visible = "".join(
        sign for sign in text if unicodedata.category(sign) not in ("Cf", "Me") and sign != "\ufe0f"
    )
    plain = unicodedata.normalize("NFKC", visible).upper()
    plain = re.sub(rf"(?<![^\W_]){re.escape(word)}(?![^\W\d_])", " ", plain, count=1)
    found = list(_TOKEN.finditer(_THANKS.sub(" TAKK ", plain)))
    tokens = [",-" if token[0][0] in ".,:" else token[0] for token in found]
    prices = {place: _price(token) for place, token in enumerate(found) if token[0][-1].isdigit()}
    marks = _MARKS.get(currency, {currency})
    words = {place: token for place, token in enumerate(tokens) if place not in prices and token not in marks}

    def beside(place: int) -> set[str]:
        return set(tokens[max(0, place - 1) : place + 2])

    def choice() -> int | None:
        signed_at = min((place for place, token in words.items() if token in SIGNATURES), default=len(tokens))
        if any(_NUMBER_WORD.fullmatch(token) for token in words.values()):
            return None
        if not prices:
            return (
                None
                if any(token in _ANY_MARK and len(token) > 1 and token != ",-" for token in tokens)
                else default
            )
        # "Hilsen Kari, 8 år" names no price, once one has been named.
        named = {
            place: price
            for place, price in prices.items()
            if place < signed_at or place == min(prices) or beside(place) & _ANY_MARK
        }
        (place, price), *others = named.items()
        is_first = place < min(words, default=len(tokens))
        is_in_doubt = (
            others
            or not (is_first or beside(place) & marks)
            or beside(place) & (_ANY_MARK - marks)
            or any(map(_OTHER_UNITS.fullmatch, beside(place)))
            or (not recurs and any(map(_RECURRING.fullmatch, words.values())))
        )
        return price if not is_in_doubt and (price == default or price in amounts) else None

    return Choice(choice(), bool(words))


def _price(token: re.Match[str]) -> int | None:
    """None for a date, a time and the like."""
    if token["whole"] is None or len(token["whole"]) > 20:
        return None
    return int(re.sub("[ .,]", "", token["whole"])) * 100 + int((token["cents"] or "").ljust(2, "0"))
