from flask import Blueprint, Response, request

from service.console import sessions
from service.console.cookie import visit
from service.console.forms import form_of, go_to
from service.console.rendering import render
from service.web.context import runtime

blueprint = Blueprint("access", __name__)


@blueprint.get("/sign-in")
def sign_in_page() -> Response:
    return render("sign_in.html")


@blueprint.post("/sign-in")
@form_of(sign_in_page)
def sign_in() -> Response:
    token = sessions.sign_in(runtime(), request.form.get("key", "").strip(), request.remote_addr or "")
    sessions.sign_out(runtime(), visit().token)
    response = go_to("console.overview.index")
    response.location = visit().wanted or response.location
    visit().token, visit().wanted = token, ""
    return response


@blueprint.post("/sign-out")
def sign_out() -> Response:
    sessions.sign_out(runtime(), visit().token)
    visit().token = sessions.new_token()
    return go_to(".sign_in_page", "You are signed out.")
