"""Templates, and what they can call. Every value is escaped."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Any
from urllib.parse import urlencode

from flask import Response, g, request, url_for
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from markupsafe import Markup, escape

from billing.ledger.days import ONE_DAY, Month
from billing.ledger.posting import closed_through
from service.console import wording
from service.console.holds import ActiveHolds, read_active_holds
from service.console.language import NAMES, _, language, money, told
from service.console.markup import finish_forms
from service.console.permissions import first_page, is_own_account, may
from service.web.context import runtime


def render(template: str, status: int = 200, /, **values: Any) -> Response:
    """A page about one number gives it as `looked_up`, so that its holds are shown.

    One for a public screen gives `is_public`, so that none are.
    """
    # The visit is absent where the database could not be reached.
    visit, notice = g.get("visit"), ""
    if visit:
        notice, visit.notice = visit.notice, ""
    # The page of a fault must not need the database, which may be its cause.
    shows_holds = status < 500 and g.get("key") and may("holds.index") and not values.get("is_public")
    holds = read_active_holds(values.get("looked_up")) if shows_holds else ActiveHolds()
    page = _templates.get_template(template).render(
        key=g.get("key"),
        csrf_token=visit and visit.csrf_token,
        notice=notice,
        first_page=first_page(g.get("key")),
        active_holds=holds,
        refusal=g.get("refusal"),
        request=request,
        language=language().code,
        can_be_reloaded=request.method == "GET" and status == 200,
        **values,
    )
    return Response(finish_forms(page) if status < 500 else page, status, mimetype="text/html")


def _link(endpoint: str, **arguments: Any) -> str:
    return url_for(f"console.{endpoint}", **arguments)


def _this_page(**changes: str | None) -> str:
    query = request.args.to_dict(flat=False) | {"language": None} | changes
    return "?" + urlencode({name: value for name, value in query.items() if value is not None}, doseq=True)


def _gettext(english: str, /, **values: object) -> Markup:
    """The translation and its values are escaped alike, so only a macro's markup gets through."""
    return escape(_(english)).format(**values)


def _ngettext(one: str, many: str, count: int, /, **values: object) -> Markup:
    return _gettext(one if count == 1 else many, count=language().number(count), **values)


def _day(day: date | None, with_year: bool = True) -> str:
    return language().day(day, with_year) if day else ""


def _moment(moment: datetime | None, seconds: bool = False) -> str:
    if moment is None:
        return ""
    local = moment.astimezone(runtime().settings.timezone)
    return f"{_day(local.date())} {local:%H:%M:%S}" if seconds else f"{_day(local.date())} {local:%H:%M}"


def _late_day(day: date) -> date | None:
    """The day that an entry for this one would be booked on, if its month is closed."""
    with runtime().db.read() as tx:
        last_closed = closed_through(tx)
    return last_closed + ONE_DAY if last_closed and day <= last_closed else None


def month_name(month: str | Month) -> str:
    return language().month(Month.parse(str(month)).first_day)


def _for_each_reader(**filters: Callable[..., object]) -> dict[str, Callable[..., object]]:
    """Jinja would work out a plain filter of a constant once, in the language of the first reader."""

    def anew(plain: Callable[..., object]) -> Callable[..., object]:
        return pass_context(lambda _context, /, *values, **options: plain(*values, **options))

    return {name: anew(plain) for name, plain in filters.items()}


_templates = Environment(
    loader=PackageLoader("service.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
    finalize=lambda value: "" if value is None else value,
)
_templates.globals.update(
    link=_link, this_page=_this_page, wording=wording, may=may, is_own_account=is_own_account
)
_templates.globals.update(_=_gettext, ngettext=_ngettext, languages=NAMES, late_day=_late_day)
_templates.filters |= _for_each_reader(
    money=money,
    day=_day,
    moment=_moment,
    month=month_name,
    number=lambda count: language().number(count),
    percent=lambda share: language().percent(share),
    rate=lambda percent: language().rate(percent),
    term=lambda code: language().term(code),
    words=wording.words,
    told=told,
)
