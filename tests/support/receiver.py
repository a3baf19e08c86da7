"""A merchant's webhook endpoint on loopback, which verifies each request as a merchant would."""

import base64
from contextlib import contextmanager

from standardwebhooks import Webhook, WebhookVerificationError
from werkzeug import Request, Response

from sandbox.server import serving

SECRET = "whsec_" + base64.b64encode(b"a key for the tests' own receiver").decode()


class Receiver:
    """`start({"merchants": {"acme": receiver.settings}})` sends acme's events here."""

    def __init__(self):
        self.url = None
        self.answer = lambda event: Response(status=204)
        self.requests = []
        self.events = []
        """The bodies that were rightly signed, and answered with a 2xx."""

    @property
    def settings(self):
        return {"webhook_url": f"{self.url}/events", "webhook_secret": SECRET}

    @property
    def types(self):
        return [event["type"] for event in self.events]

    def answer_with(self, status, headers=None):
        self.answer = lambda event: Response(status=status, headers=headers)

    def __call__(self, environ, respond):
        request = Request(environ)
        body = request.get_data()
        self.requests.append(request)
        try:
            event = Webhook(SECRET).verify(body, dict(request.headers))
        except WebhookVerificationError:
            return Response(status=401)(environ, respond)
        response = self.answer(event)
        if 200 <= response.status_code < 300:
            self.events.append(event)
        return response(environ, respond)


@contextmanager
def receiving():
    receiver = Receiver()
    with serving(receiver) as receiver.url:
        yield receiver
