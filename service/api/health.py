"""For load balancers and monitoring."""

import hmac

import sqlalchemy as sa
from apiflask import APIBlueprint
from flask import Response, jsonify
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from service.operations.disk import require_writable
from service.operations.heartbeat import SchedulerState, count_schedulers
from service.operations.metrics import render_metrics
from service.web.context import runtime
from service.web.problems import problem
from service.web.routes import FINANCE, bearer_token, refusal

blueprint = APIBlueprint("health", __name__)


@blueprint.get("/healthz")
def health() -> dict[str, str]:
    """Say whether this process can reach its database."""
    with runtime().db.read() as tx:
        tx.execute(sa.select(1))
    return {"status": "ok"}


@blueprint.get("/readyz")
def readiness() -> Response:
    """Say whether a scheduler, on any node, is doing the recurring work, and the database takes writes."""
    require_writable(runtime())
    with runtime().db.read() as tx:
        schedulers = count_schedulers(tx, runtime().clock.now())
    if schedulers[SchedulerState.RUNNING]:
        return jsonify(status="ok", schedulers=schedulers)
    detail = "no scheduler is doing its work; `strex-billing doctor` says more"
    return problem(503, "scheduler_unavailable", detail, schedulers=schedulers)


@blueprint.get("/metrics")
@blueprint.doc(hide=True)
def metrics() -> Response:
    if not _has_metrics_token() and (refused := refusal(FINANCE)):
        return refused
    return Response(render_metrics(runtime()), content_type=CONTENT_TYPE_PLAIN_0_0_4)


def _has_metrics_token() -> bool:
    token = runtime().settings.metrics_token
    given = bearer_token().encode(errors="replace")
    return token is not None and hmac.compare_digest(given, token.get_secret_value().encode())
