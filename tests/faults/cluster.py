"""Real nodes behind a balancer, with the sandbox running in real time."""

import itertools
import threading
from collections import Counter
from contextlib import ExitStack, contextmanager

import requests
from werkzeug import Request, Response

from billing.clock import Clock
from sandbox.server import serving, ticking
from tests.faults.gate import Gate
from tests.support.processes import Processes, http
from tests.support.site import merged, open_site


class Balancer:
    """Takes the nodes in turn, and notes what they answer."""

    def __init__(self):
        self.urls = []
        self.statuses = Counter()
        self.acknowledged_callbacks = []
        self._turns = itertools.count()

    def send(self, method, path, **options):
        """None if no answer came."""
        urls = list(self.urls)
        try:
            response = http(method, urls[next(self._turns) % len(urls)] + path, **options)
        except requests.RequestException:
            response = None
        self.statuses[None if response is None else response.status_code] += 1
        return response

    def forward_callback(self, environ, start_response):
        request = Request(environ)
        headers = {name: value for name, value in request.headers if name != "Host"}
        answer = self.send(request.method, request.full_path, data=request.get_data(), headers=headers)
        if answer is not None and answer.status_code == 200:
            self.acknowledged_callbacks.append(request.get_data())
        response = Response(status=502) if answer is None else Response(answer.content, answer.status_code)
        return response(environ, start_response)


class Cluster:
    """`site` shares the nodes' database and sandbox. It runs no jobs until the nodes have stopped."""

    def __init__(self, site, processes, balancer):
        self.site = site
        self.processes = processes
        self.balancer = balancer
        self.gate = Gate(site.sandbox)
        self._real_time = ExitStack()

    def start(self, *commands):
        """All at the same moment. Each command is a string such as "serve --workers 2"."""
        nodes = []
        for name, *options in map(str.split, commands):
            nodes.append(self.processes.serve(*options) if name == "serve" else self.processes.start(name))
        # A dead node would take every other report, whose retries could then outlast a test.
        self.balancer.urls = [
            node.url for node in self.processes.all if node.url and node.popen.poll() is None
        ]
        return [node.started() for node in nodes]

    def kill(self, node):
        node.kill()
        if node.url and len(self.balancer.urls) > 1:
            self.balancer.urls.remove(node.url)

    def run_in_real_time(self):
        stop = threading.Event()

        def follow():
            while not stop.wait(0.02):
                self.site.clock.wait_until(Clock().now())

        follower = threading.Thread(target=follow)
        follower.start()
        self._real_time.callback(follower.join)
        self._real_time.callback(stop.set)
        self._real_time.enter_context(ticking(self.site.sandbox))

    def stop(self):
        """Hands over to the site, whose clock can be moved past leases and deadlines."""
        self.balancer.urls = [self.site.url]
        self._real_time.close()


@contextmanager
def open_cluster(database_url, folder, changes=None):
    balancer = Balancer()
    with serving(balancer.forward_callback) as public_url:
        changes = merged({"public_url": public_url}, changes or {})
        with open_site(database_url, folder, changes, Clock().now()) as site, Processes(folder) as processes:
            cluster = Cluster(site, processes, balancer)
            cluster.run_in_real_time()
            try:
                yield cluster
            finally:
                cluster.stop()
