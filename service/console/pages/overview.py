from flask import Blueprint, Response

from reports.overview import COUNTED_UP_TO, DAYS, build_overview
from service.console.rendering import render
from service.operations.heartbeat import SchedulerState, count_schedulers
from service.web.context import runtime

blueprint = Blueprint("overview", __name__)


@blueprint.get("/")
def index() -> Response:
    with runtime().db.read() as tx:
        schedulers = count_schedulers(tx, runtime().clock.now())
    return render(
        "overview.html",
        overview=build_overview(runtime()),
        is_scheduled=schedulers[SchedulerState.RUNNING] > 0,
        days=DAYS,
        counted_up_to=COUNTED_UP_TO,
    )
