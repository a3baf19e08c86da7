from collections import Counter

from flask import Blueprint, Response

from billing.errors import InvalidInput
from billing.payments.live_totals import minute_of
from billing.spelling import one_of
from reports.live import USUAL_MINUTES, read_live, start_of
from service.console.cookie import visit
from service.console.forms import typed
from service.console.rendering import render
from service.console.sessions import keep_screen_signed_in
from service.operations.heartbeat import SchedulerState, count_schedulers
from service.web.context import caller, runtime

blueprint = Blueprint("live", __name__, url_prefix="/live")


@blueprint.get("")
def index() -> Response:
    """Its script asks for this same page each second, and swaps the figures."""
    merchant, known = caller().merchant or typed("merchant"), runtime().settings.merchants
    if merchant and not caller().merchant and merchant not in known:
        raise InvalidInput("merchant", one_of(merchant, known))
    keyword, campaign = typed("keyword"), typed("campaign")
    live = read_live(runtime(), merchant, keyword, campaign)
    keep_screen_signed_in(runtime(), caller(), visit().token)
    with runtime().db.read() as tx:
        schedulers = count_schedulers(tx, live.as_of)

    gifts, billed, failed = Counter[int](), Counter[str](), Counter[str]()
    for minute in live.by_minute:
        gifts[minute_of(minute.minute)] += minute.count
    for row in live.by_operator:
        billed[row.operator] += row.count
        failed[row.operator] += row.failed
    last, zone = minute_of(live.as_of), runtime().settings.timezone
    hour = range(last - USUAL_MINUTES + 1, last + 1)
    return render(
        "live.html",
        is_public=True,
        live=live,
        keyword=keyword,
        campaign=campaign,
        merchant=merchant,
        merchants=[] if caller().merchant else list(known),
        gifts=[(start_of(minute).astimezone(zone), gifts[minute]) for minute in hour],
        failures=[(operator, count, count + billed[operator]) for operator, count in failed.most_common()],
        is_scheduled=schedulers[SchedulerState.RUNNING] > 0,
    )
