"""What every console request passes, and what every answer carries."""

import hmac
from urllib.parse import urlencode

from flask import Response, g, request, url_for
from werkzeug.exceptions import Forbidden

from billing import errors
from billing.errors import InvalidInput, NotFound
from service.console.cookie import is_https, visit
from service.console.forms import go_to, refuse
from service.console.language import _
from service.console.permissions import account_in, why_not_open
from service.console.sessions import signed_in_key
from service.web.access import keep_to_own_merchant
from service.web.bodies import MAX_UPLOAD_BYTES, check_value
from service.web.context import runtime

_STATIC = "console.static"
_SIGN_IN = [f"console.access.{name}" for name in ("sign_in_page", "sign_in", "to_provider", "from_provider")]
_UPLOADS = ("console.statements.upload", "console.bank_files.upload")
_LONGEST_WANTED = 1500
"""A cookie holds 4 kB."""
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}


def admit() -> Response | None:
    """None lets the request in."""
    if request.endpoint == _STATIC:
        return None
    if key := signed_in_key(runtime(), visit().token):
        g.key = key
    elif request.endpoint not in _SIGN_IN:
        return _to_sign_in()
    if "\x00" in request.path:
        raise NotFound("there is no such page")
    if request.endpoint in _UPLOADS:
        request.max_content_length = MAX_UPLOAD_BYTES
    if request.method == "POST":
        _require_own_form()
    for name, values in request.values.lists():
        check_value(name, values)
    if request.endpoint not in _SIGN_IN:
        if reason := why_not_open((request.endpoint or "").removeprefix("console.")):
            raise errors.Forbidden(reason)
        accounts = request.values.getlist("account") if request.method == "POST" else []
        try:
            keep_to_own_merchant(filter(None, map(account_in, accounts)))
        except InvalidInput as error:
            return refuse(error)
        g.is_admitted = True
    return None


def protect(response: Response) -> Response:
    response.headers.update(_HEADERS)
    if request.endpoint == "console.live.index":
        response.headers["Content-Security-Policy"] += "; script-src 'self'; connect-src 'self'"
    if request.endpoint != _STATIC:
        response.headers["Cache-Control"] = "no-store"
    return response


def _to_sign_in() -> Response:
    if request.method == "POST":
        visit().notice = _("You were signed out, so nothing was changed.")
    elif request.endpoint and not request.endpoint.endswith(".download"):
        page = url_for(request.endpoint, **request.view_args or {})
        whole = f"{page}?{urlencode(list(request.args.items(multi=True)))}".removesuffix("?")
        visit().wanted = next((one for one in (whole, page) if len(one) <= _LONGEST_WANTED), "")
    return go_to("console.access.sign_in_page")


def _require_own_form() -> None:
    sent = request.form.get("csrf_token", "").encode(errors="replace")
    if not hmac.compare_digest(sent, visit().csrf_token.encode()):
        refused = _(
            "This form is out of date or came from another site, so nothing was changed. Load the page again."
        )
        needs = _("The console needs cookies and https.") if is_https() else _("The console needs cookies.")
        raise Forbidden(f"{refused} {needs}")
