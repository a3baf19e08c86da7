from flask import Blueprint, Response

from billing.errors import InvalidInput
from billing.holds.tables import SCOPE, Hold, HoldStatus
from billing.subscriptions import holds
from billing.subscriptions.tables import Plan
from service.console.forms import choice, field, form_of, go_to, reason, typed
from service.console.holds import count_under
from service.console.language import _
from service.console.reading import decisions_on, page_among
from service.console.rendering import render
from service.web.context import caller, runtime
from service.web.holds import find_hold, holder, holds_seen
from service.web.lists import OwnerQuery, find_named
from service.web.parameters import validated

blueprint = Blueprint("holds", __name__, url_prefix="/holds")

_EVERYTHING = "everything"


@blueprint.get("")
def index() -> Response:
    status = choice("status", HoldStatus) or HoldStatus.ACTIVE
    page = page_among(Hold, Hold.c.status == status, *holds_seen())
    waiting = {hold.id: count_under(hold) for hold in page.records if hold.status == HoldStatus.ACTIVE}
    return render(
        "holds.html", page=page, waiting=waiting, status=status, statuses=HoldStatus, scopes=_scopes()
    )


@blueprint.post("")
@form_of(index)
def create() -> Response:
    """`scope` is `everything`, or a field and its value, such as `plan:avis`."""
    chosen, by = field("scope", str), holder()
    name, _colon, value = chosen.partition(":")
    if chosen != _EVERYTHING and not (name in SCOPE and value):
        raise InvalidInput("scope", "must be one of those that are offered")
    if name == "plan":  # two merchants may each have one of this name
        plan = find_named(Plan, value, OwnerQuery(merchant=typed("merchant") or None))
        by = by._replace(merchant=plan.merchant)
    asked = validated(holds.HoldRequest, {"note": reason()} | ({name: value} if value else {}))
    hold = holds.request_hold(runtime(), asked, by)
    return go_to(".show", _("The hold is in place."), hold_id=hold.id)


@blueprint.get("/<hold_id>")
def show(hold_id: str) -> Response:
    hold = find_hold(hold_id)
    freed = count_under(hold, if_released=True) if hold.status == HoldStatus.ACTIVE else None
    return render(
        "hold.html",
        hold=hold,
        freed=freed,
        why_not=holds.why_not_release(hold, holder()),
        decisions=decisions_on(hold.id),
        looked_up=hold.msisdn,
    )


@blueprint.post("/<hold_id>")
@form_of(show)
def release(hold_id: str) -> Response:
    holds.release_hold(runtime(), find_hold(hold_id), reason(), holder())
    return go_to(".show", _("The hold is released."), hold_id=hold_id)


def _scopes() -> list[tuple[str, str]]:
    settings, own = runtime().settings, caller().merchant
    merchants = [own] if own else list(settings.merchants)
    accounts = [name for merchant in merchants for name in settings.accounts_of(merchant)]
    return [
        *([] if own else [(_EVERYTHING, _("Everything"))]),
        *((f"merchant:{name}", _("The merchant {name}", name=name)) for name in merchants),
        *((f"gateway:{name}", _("The account {name}", name=name)) for name in accounts),
    ]
