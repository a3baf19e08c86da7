"""Templates, and what they can call. Every value is escaped."""

from datetime import date, datetime
from typing import Any
from urllib.parse import urlencode

from flask import Response, g, request, url_for
from jinja2 import Environment, PackageLoader, StrictUndefined

from billing.ledger.days import Month
from billing.money import format_amount
from service.console import wording
from service.console.permissions import is_own_account, may
from service.web.context import runtime


def render(template: str, status: int = 200, /, **values: Any) -> Response:
    # The visit is absent where the database could not be reached.
    visit, notice = g.get("visit"), ""
    if visit:
        notice, visit.notice = visit.notice, ""
    page = _templates.get_template(template).render(
        key=g.get("key"),
        csrf_token=visit and visit.csrf_token,
        notice=notice,
        refusal=g.get("refusal"),
        request=request,
        **values,
    )
    return Response(page, status, mimetype="text/html")


def _link(endpoint: str, **arguments: Any) -> str:
    return url_for(f"console.{endpoint}", **arguments)


def _this_page(**changes: str | None) -> str:
    query = {name: value for name, value in (request.args.to_dict() | changes).items() if value is not None}
    return f"?{urlencode(query)}"


def _money(amount: int | None, currency: str = "") -> str:
    if amount is None:
        return ""
    return format_amount(amount, currency).replace(" ", "\N{NO-BREAK SPACE}")


def _day(day: date | None) -> str:
    return f"{day.day}\N{NO-BREAK SPACE}{day:%b}\N{NO-BREAK SPACE}{day.year}" if day else ""


def _moment(moment: datetime | None, seconds: bool = False) -> str:
    if moment is None:
        return ""
    local = moment.astimezone(runtime().settings.timezone)
    return f"{_day(local)} {local:%H:%M:%S}" if seconds else f"{_day(local)} {local:%H:%M}"


def month_name(month: str | Month) -> str:
    return f"{Month.parse(str(month)).first_day:%B %Y}"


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
_templates.filters.update(
    money=_money,
    day=_day,
    moment=_moment,
    month=month_name,
    number="{:,}".format,
    words=wording.words,
    counted=wording.counted,
)
