"""A gate in front of the sandbox, which lets a test choose the moment at which a fault strikes."""

import threading
from contextlib import contextmanager

from werkzeug import Request

from tests.support.processes import PATIENCE_SECONDS, eventually


def is_charge(request):
    return request.method == "POST" and not request.path.endswith("/token")


class Gate:
    def __init__(self, sandbox):
        self.charge_calls = []
        self.held = []
        self._hold = None
        self._vendors = sandbox.app.wsgi_app
        sandbox.app.wsgi_app = self._pass_through

    @contextmanager
    def holding(self, which, at_most=None):
        """The vendor acts on each such request, but its reply is kept back until the block ends."""
        self.held, released = [], threading.Event()
        self._hold = (which, at_most, self.held, released)
        try:
            yield
        finally:
            self._hold = None
            released.set()

    def wait_for(self, count):
        eventually(lambda: len(self.held) >= count, f"{count} calls to be under way")

    def _pass_through(self, environ, start_response):
        request = Request(environ, populate_request=False, shallow=True)
        if is_charge(request):
            self.charge_calls.append(request.path)
        reply = self._vendors(environ, start_response)
        if hold := self._hold:
            which, at_most, held, released = hold
            if which(request) and len(held) != at_most:
                held.append(request)
                released.wait(PATIENCE_SECONDS)
        return reply
