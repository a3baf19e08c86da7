"""The console as a browser without a screen uses it."""

import html
import io
import re

from billing.keys.tables import Role
from service.app import create_app


class Desk:
    """Each one is served by an app of its own, as another node would be."""

    def __init__(self, site, address="127.0.0.1"):
        self.site = site
        self.app = create_app(site.runtime)
        self.client = self.app.test_client()
        self.client.environ_base["REMOTE_ADDR"] = address
        self.key = None

    def get(self, path, **query):
        return self.client.get(path, query_string=query or None, follow_redirects=True)

    def read(self, path, **query):
        page = self.get(path, **query)
        assert page.status_code == 200, text_of(page)
        return text_of(page)

    def csrf_token(self):
        return re.search(r'name="csrf_token" value="(\w+)"', self.get("/sign-in").text)[1]

    def post(self, path, **fields):
        return self.client.post(path, data=fields | {"csrf_token": self.csrf_token()}, follow_redirects=True)

    def sign_in(self, role=Role.FINANCE, merchant=None, name="Accounts"):
        self.key = self.site.client(role, merchant, name).key
        assert self.post("/sign-in", key=self.key).request.path != "/sign-in"
        return self

    def upload(self, content, account="strex", filename="jan.csv"):
        return self.post("/statements", account=account, file=(io.BytesIO(content), filename))

    @property
    def is_signed_in(self):
        return self.get("/").request.path != "/sign-in"

    @property
    def actor(self):
        return f"Accounts ({self.key.rpartition('_')[0]})"


def text_of(page):
    main = page.text.partition("<main")[2].partition(">")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", main)).split())


def console_routes(app, method, ids):
    """The path of each console route that takes this method."""
    return [
        re.sub(r"<(\w+)>", lambda name: ids[name[1]], rule.rule)
        for rule in app.url_map.iter_rules()
        if rule.endpoint.startswith("console.")
        and rule.endpoint != "console.static"
        and not rule.rule.startswith("/sign-in/oidc")
        and method in rule.methods
    ]
