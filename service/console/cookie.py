"""The signed cookie. Flask's own session would be opened for every API call too."""

import hashlib
import hmac
import secrets
from dataclasses import asdict, dataclass, field, replace

from flask import Response, g, request
from itsdangerous import BadData, URLSafeSerializer

from service.console.sessions import new_token
from service.console.tables import CookieSecret
from service.web.context import runtime


@dataclass
class Visit:
    token: str = field(default_factory=new_token)
    """Names a session once signed in. Before that it only ties the sign-in form to this browser."""
    notice: str = ""
    """What was just done, for the next page to say."""
    wanted: str = ""
    """The page to go on to after signing in."""
    errand: str = ""
    """The secret of a sign-in that is under way at the provider."""

    @property
    def csrf_token(self) -> str:
        return hmac.new(self.token.encode(), b"csrf", hashlib.sha256).hexdigest()


def visit() -> Visit:
    if "visit" not in g:
        g.signer = URLSafeSerializer(_secret(), signer_kwargs={"digest_method": hashlib.sha256})
        try:
            g.received = Visit(**g.signer.loads(request.cookies.get(_name(), "")))
        except BadData:
            g.received = None
        g.visit = replace(g.received) if g.received else Visit()
    current: Visit = g.visit
    return current


def keep_visit(response: Response) -> Response:
    # Another site's form arrives without the cookie, and a new one in reply would sign the user out.
    if "visit" in g and g.visit != g.received and (g.received or request.method == "GET"):
        signed = g.signer.dumps(asdict(g.visit))
        response.set_cookie(_name(), signed, secure=is_https(), httponly=True, samesite="Lax")
    return response


def is_https() -> bool:
    return runtime().settings.public_url.lower().startswith("https:")


def _name() -> str:
    # With the prefix, browsers let no sibling domain set it.
    return "__Host-console" if is_https() else "console"


def _secret() -> str:
    with runtime().db.read() as tx:
        stored = tx.first(CookieSecret)
    if stored:
        return stored.secret
    with runtime().db.write() as tx:
        tx.insert_if_new(CookieSecret, CookieSecret(id="cookie", secret=secrets.token_urlsafe(32)))
        return tx.all(CookieSecret)[0].secret
