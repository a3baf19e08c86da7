from itertools import islice

from flask import Blueprint, Response

from billing.errors import InvalidInput
from billing.ledger.days import ONE_DAY, Month
from billing.ledger.posting import closing_of
from reconciler.periods.closing import close_period, list_periods
from reconciler.statements.tables import COUNTS, Statement
from reports.checklist import month_checklist
from reports.scope import Scope
from reports.settlement import read_settlement
from reports.statement_check import statements_and_books
from reports.statement_differences import differences, sight_at
from reports.sums import AMOUNTS
from reports.timing import timing_gaps
from service.console.forms import form_of, go_to, reason, typed
from service.console.language import _
from service.console.rendering import month_name, render
from service.web.context import actor, runtime

blueprint = Blueprint("months", __name__, url_prefix="/months")

_SHOWN = 100


@blueprint.get("")
def index() -> Response:
    return render("months.html", periods=list_periods(runtime()))


@blueprint.get("/<month>")
def show(month: str) -> Response:
    parsed = Month.parse(month)
    scope = Scope(parsed.first_day, parsed.last_day)
    overlapping = (Statement.c.first_day <= scope.last_day, Statement.c.last_day >= scope.first_day)
    with runtime().db.snapshot() as tx:
        settlement = read_settlement(runtime(), tx, scope)
        compared = statements_and_books(tx, scope, settlement.roll_forward)
        closing = closing_of(tx, scope.last_day)
        counted = COUNTS | Statement.c.id.not_in(sight_at(closing).hidden)
        files = tx.all(Statement, counted, *overlapping, order_by=[Statement.c.first_day])
        differing = list(islice(differences(tx, scope.first_day, scope.last_day, closing=closing), _SHOWN))
        has_gap = any(row[name] for row in compared if row["source"] == "Difference" for name in AMOUNTS)
        timing = timing_gaps(tx, scope, _SHOWN) if has_gap else []
    return render(
        "month.html",
        review=month_checklist(runtime(), parsed),
        closes_from=parsed.last_day + ONE_DAY,
        settlement=settlement,
        compared=compared,
        files=files,
        differing=differing,
        timing=timing,
        shown=_SHOWN,
    )


@blueprint.post("/<month>")
@form_of(show)
def close(month: str) -> Response:
    if not typed("understood"):
        raise InvalidInput("confirmation", "tick the box, since a closed month cannot be opened again")
    close_period(runtime(), Month.parse(month), actor(), reason())
    return go_to(".show", _("{month} is closed.", month=month_name(month).capitalize()), month=month)
