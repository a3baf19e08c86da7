from flask import Blueprint, Response

from billing.keys.tables import Role
from reports.overview import COUNTED_UP_TO, DAYS, build_overview
from service.console.forms import go_to
from service.console.rendering import render
from service.operations.heartbeat import SchedulerState, count_schedulers
from service.web.context import caller, runtime

blueprint = Blueprint("overview", __name__)


@blueprint.get("/")
def index() -> Response:
    if caller().role == Role.SUPPORT:
        return go_to("console.subscribers.show")
    with runtime().db.read() as tx:
        schedulers = count_schedulers(tx, runtime().clock.now())
    observed = {
        name: account.observe_until
        for name, account in runtime().settings.gateways.items()
        if runtime().is_observing(name) and caller().merchant in (None, account.merchant)
    }
    return render(
        "overview.html",
        overview=build_overview(runtime(), caller().merchant),
        is_scheduled=schedulers[SchedulerState.RUNNING] > 0,
        observed=observed,
        days=DAYS,
        counted_up_to=COUNTED_UP_TO,
    )
