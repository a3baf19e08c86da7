"""The WSGI application."""

from typing import Any

from apiflask import APIFlask

from billing.runtime import Runtime
from service.api import BLUEPRINTS
from service.api.events import WEBHOOKS
from service.console.blueprint import console
from service.logs import configure_logging
from service.startup import open_runtime
from service.web.bodies import MAX_BODY_BYTES, GuardedRequest
from service.web.openapi import describe_api
from service.web.problems import answer_errors_as_problems
from service.web.proxies import trust_proxies
from service.web.tracing import log_requests, trace_requests

_NO_STATIC_ROUTE: Any = None  # Flask takes None, though APIFlask's annotation does not


def create_app(runtime: Runtime) -> APIFlask:
    app = APIFlask(
        __name__, title="strex-billing", version="1", docs_path=None, static_folder=_NO_STATIC_ROUTE
    )
    app.request_class = GuardedRequest
    app.config["MAX_CONTENT_LENGTH"] = MAX_BODY_BYTES
    app.url_map.merge_slashes = False
    app.extensions["runtime"] = runtime
    trust_proxies(app, runtime.settings.trusted_proxies)
    trace_requests(app)
    answer_errors_as_problems(app)
    describe_api(app, WEBHOOKS)
    for blueprint in BLUEPRINTS:
        app.register_blueprint(blueprint)
    app.register_blueprint(console)
    return app


def app_from_configuration() -> APIFlask:
    configure_logging()
    runtime = open_runtime()
    # A server may fork after loading the app, and its children must not share a connection.
    runtime.db.close()
    return logging_app(runtime)


def logging_app(runtime: Runtime) -> APIFlask:
    app = create_app(runtime)
    log_requests(app)
    return app
