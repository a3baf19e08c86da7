"""Where gateways call back. Nothing is answered with 200 before it is committed."""

import hmac
import ipaddress

import structlog
from apiflask import APIBlueprint
from flask import Response, current_app, request
from flask.blueprints import BlueprintSetupState

from billing.errors import NotFound
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import ForgedCallback, RawCallback
from billing.keywords.inbound import answer_inbound
from reconciler.inbox.intake import Intake
from reconciler.inbox.tables import CallbackKind
from service.web.context import runtime
from service.web.problems import problem

log = structlog.get_logger()
blueprint = APIBlueprint("callbacks", __name__, enable_openapi=False)


@blueprint.record_once
def _open_intake(state: BlueprintSetupState) -> None:
    state.app.extensions["intake"] = Intake(state.app.extensions["runtime"])


def _account(name: str, token: str) -> AnyGateway:
    gateway = runtime().gateways.get(name)
    given = token.encode(errors="replace")
    tokens = gateway.account.callback_tokens if gateway else []
    matches = [hmac.compare_digest(given, known.encode()) for known in tokens]
    if gateway is None or not any(matches):
        raise NotFound("there is no such address")
    if not matches[0]:
        log.warning("previous_address_used", gateway=name)
    return gateway


def _is_allowed(gateway: AnyGateway) -> bool:
    networks = gateway.account.allowed_addresses
    if not networks:
        return True
    try:
        address = ipaddress.ip_address(request.remote_addr or "")
    except ValueError:
        return False
    return any((getattr(address, "ipv4_mapped", None) or address) in network for network in networks)


@blueprint.route("/callbacks/<name>/<token>/<any(dlr, inbound):kind>", methods=["GET", "POST"])
def receive(name: str, token: str, kind: str) -> Response:
    gateway = _account(name, token)
    if request.method == "HEAD":
        return Response()  # a probe of the address must not place an order
    if not _is_allowed(gateway):
        return problem(403, "address_not_allowed", "this account takes no callbacks from your address")
    raw = RawCallback(request.method, request.content_type or "", request.query_string, request.get_data())
    try:
        gateway.authenticate(kind, raw, request.headers.get)
    except ForgedCallback as error:
        return problem(401, "bad_signature", str(error))
    intake: Intake = current_app.extensions["intake"]
    intake.store(name, CallbackKind(kind), raw)
    if gateway.capabilities.answers_inbound and gateway.is_inbound(raw, kind == CallbackKind.INBOUND):
        answer = answer_inbound(runtime(), gateway, raw)
    else:
        answer = gateway.acknowledge()
    return Response(answer.body, answer.status, dict(answer.headers) or None)
