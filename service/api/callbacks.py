"""Where gateways call back. Nothing is answered with 200 before it is committed."""

import asyncio
import hmac
import ipaddress
from collections.abc import Awaitable, Callable
from typing import Any

import structlog
from apiflask import APIBlueprint
from flask import Flask, Response, current_app, request
from flask.blueprints import BlueprintSetupState
from werkzeug.datastructures import EnvironHeaders

from billing.errors import BillingError, NotFound
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import CallbackResponse, ForgedCallback, RawCallback
from billing.keywords.inbound import answer_inbound
from billing.runtime import Runtime
from billing.store.group_commit import Starter
from reconciler.inbox.intake import Intake
from reconciler.inbox.tables import CallbackKind
from service.web.context import runtime
from service.web.problems import problem, problem_of
from service.web.proxies import client_of
from service.web.tracing import Trace

log = structlog.get_logger()
blueprint = APIBlueprint("callbacks", __name__, enable_openapi=False)


@blueprint.record_once
def _open_intake(state: BlueprintSetupState) -> None:
    state.app.extensions["intake"] = Intake(state.app.extensions["runtime"])


def _tokens_matching(gateway: AnyGateway | None, token: str) -> list[bool]:
    """The current one comes first."""
    given = token.encode(errors="replace")
    tokens = gateway.account.callback_tokens if gateway else []
    return [hmac.compare_digest(given, known.encode()) for known in tokens]


def _is_allowed(gateway: AnyGateway, client: str) -> bool:
    networks = gateway.account.allowed_addresses
    if not networks:
        return True
    try:
        address = ipaddress.ip_address(client)
    except ValueError:
        return False
    return any((getattr(address, "ipv4_mapped", None) or address) in network for network in networks)


def _refusal(
    gateway: AnyGateway, kind: str, raw: RawCallback, client: str, header: Callable[[str], str | None]
) -> Response | None:
    """Of a callback that came to a valid address."""
    if not _is_allowed(gateway, client):
        return problem(403, "address_not_allowed", "this account takes no callbacks from your address")
    try:
        gateway.authenticate(kind, raw, header)
    except ForgedCallback as error:
        return problem(401, "bad_signature", str(error))
    return None


def _awaits_answer(gateway: AnyGateway, kind: str, raw: RawCallback) -> bool:
    return gateway.capabilities.answers_inbound and gateway.is_inbound(raw, kind == CallbackKind.INBOUND)


def _response(answer: CallbackResponse) -> Response:
    return Response(answer.body, answer.status, dict(answer.headers) or None)


@blueprint.route("/callbacks/<name>/<token>/<any(dlr, inbound):kind>", methods=["GET", "POST"])
def receive(name: str, token: str, kind: str) -> Response:
    gateway = runtime().gateways.get(name)
    matches = _tokens_matching(gateway, token)
    if gateway is None or not any(matches):
        raise NotFound("there is no such address")
    if not matches[0]:
        log.warning("previous_address_used", gateway=name)
    if request.method == "HEAD":
        return Response()  # a probe of the address must not place an order
    raw = RawCallback(request.method, request.content_type or "", request.query_string, request.get_data())
    if refusal := _refusal(gateway, kind, raw, request.remote_addr or "", request.headers.get):
        return refusal
    intake: Intake = current_app.extensions["intake"]
    intake.store(name, CallbackKind(kind), raw).result()
    is_awaited = _awaits_answer(gateway, kind, raw)
    return _response(answer_inbound(runtime(), gateway, raw) if is_awaited else gateway.acknowledge())


class CallbackFastPath:
    """Takes them on the server's event loop, since a thread and Flask would be most of their cost.

    It refuses nothing, and waits only for the commit. Any other callback is left to `receive`.
    """

    def __init__(self, app: Flask) -> None:
        self._runtime: Runtime = app.extensions["runtime"]
        self._intake: Intake = app.extensions["intake"]
        self._routes = app.url_map.bind("")

    def __call__(self, environ: dict[str, Any], body: bytes, start: Starter) -> Awaitable[Response] | None:
        method, header = environ["REQUEST_METHOD"], EnvironHeaders(environ).get
        raw = RawCallback(method, header("Content-Type", ""), environ["QUERY_STRING"].encode("latin-1"), body)
        client = client_of(environ, self._runtime.settings.trusted_proxies)
        try:
            rule, named = self._routes.match(environ["PATH_INFO"], method, return_rule=True)
            gateway, kind = self._runtime.gateways[named["name"]], named["kind"]
            if not (
                method in ("GET", "POST")
                and _tokens_matching(gateway, named["token"])[0]
                and gateway.can_authenticate_at_once(header)
                and not _awaits_answer(gateway, kind, raw)
                and not _refusal(gateway, kind, raw, client, header)
            ):
                return None
        except Exception:
            return None  # `receive` meets the same, and answers it
        trace = Trace()
        stored = self._intake.store(gateway.name, CallbackKind(kind), raw, start)

        async def answer() -> Response:
            try:
                await asyncio.wrap_future(stored)
                response = _response(gateway.acknowledge())
            except BillingError as error:
                response = problem_of(error)
            trace.tell_id(response)
            trace.log(method, rule, response, client)
            return response

        return answer()
