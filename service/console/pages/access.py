from flask import Blueprint, Response, current_app, request
from werkzeug.exceptions import Forbidden

from billing.errors import NotFound
from billing.keys.tables import Role
from service.console import sessions
from service.console.cookie import visit
from service.console.forms import form_of, go_to, typed
from service.console.language import _
from service.console.permissions import first_page
from service.console.provider import Provider, is_answer_to
from service.console.rendering import render
from service.web.context import runtime

blueprint = Blueprint("access", __name__)


@blueprint.get("/sign-in")
def sign_in_page() -> Response:
    return render("sign_in.html", has_provider=runtime().settings.console.oidc is not None)


@blueprint.post("/sign-in")
@form_of(sign_in_page)
def sign_in() -> Response:
    return _enter(sessions.sign_in(runtime(), request.form.get("key", "").strip(), request.remote_addr or ""))


@blueprint.get("/sign-in/oidc")
def to_provider() -> Response:
    """Reached by a link, since the content security policy lets no form lead to another site."""
    visit().errand = sessions.new_token()
    return Response(status=303, headers={"Location": _provider().address_for(visit().errand)})


@blueprint.get("/sign-in/oidc/callback")
def from_provider() -> Response:
    provider, errand, address = _provider(), visit().errand, request.remote_addr or ""
    if not is_answer_to(errand, typed("state")):
        raise Forbidden(_("This sign-in is out of date, or was begun in another browser. Sign in again."))
    visit().errand = ""
    if not typed("code"):
        raise Forbidden(_("Your organisation did not sign you in. Try again, or ask it for access."))
    sessions.count_attempt(runtime(), address)
    person = provider.person(errand, typed("code"), runtime().clock.now())
    return _enter(sessions.sign_in_person(runtime(), person, address))


def _provider() -> Provider:
    """Kept with the application, which a reload replaces."""
    settings, kept = runtime().settings, current_app.extensions
    if settings.console.oidc is None:
        raise NotFound("signing in through an organisation is not set up; use a key")
    if "provider" not in kept:
        kept["provider"] = Provider(settings.console.oidc, f"{settings.public_url}/sign-in/oidc/callback")
    provider: Provider = kept["provider"]
    return provider


def _enter(token: str) -> Response:
    sessions.sign_out(runtime(), visit().token)
    key = sessions.signed_in_key(runtime(), token)
    response = go_to(f"console.{first_page(key)}")
    has_one_page = key and key.role == Role.TOTALS
    if not has_one_page or visit().wanted.startswith(f"{response.location}?"):
        response.location = visit().wanted or response.location
    visit().token, visit().wanted = token, ""
    return response


@blueprint.post("/sign-out")
def sign_out() -> Response:
    sessions.sign_out(runtime(), visit().token)
    visit().token = sessions.new_token()
    return go_to(".sign_in_page", _("You are signed out."))
