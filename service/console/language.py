"""The language of a request: the person's own choice, or else the browser's."""

from datetime import timedelta

from flask import Response, g, request

from billing.settings.books import LanguageCode
from reports.translation.language import Language
from service.console.cookie import is_https

NAMES: dict[LanguageCode, str] = {"en": "English", "nb": "Norsk"}
_LANGUAGES: dict[str, Language] = {code: Language(code) for code in NAMES}
_LANGUAGES |= dict.fromkeys(("no", "nn"), _LANGUAGES["nb"])
_CHOICE = "language"
_REMEMBERED_FOR = timedelta(days=365)


def language() -> Language:
    if "language" not in g:
        accepted = (tag.lower().partition("-")[0] for tag, quality in request.accept_languages if quality)
        wishes = (request.args.get(_CHOICE), request.cookies.get(_CHOICE), *accepted, "en")
        g.language = next(_LANGUAGES[wish] for wish in wishes if wish in _LANGUAGES)
    chosen: Language = g.language
    return chosen


def remember_language(response: Response) -> Response:
    """In a cookie of its own, which outlasts the visit."""
    if request.args.get(_CHOICE) in _LANGUAGES:
        response.set_cookie(
            _CHOICE, language().code, _REMEMBERED_FOR, secure=is_https(), httponly=True, samesite="Lax"
        )
    return response


def _(english: str, /, **values: object) -> str:
    return language().gettext(english, **values)


def ngettext(one: str, many: str, count: int) -> str:
    return language().ngettext(one, many, count)


def told(english: str | None) -> str:
    return language().told(english) if english else ""


def money(amount: int | None, currency: str = "") -> str:
    return "" if amount is None else language().money(amount, currency)
