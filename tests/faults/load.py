"""Merchants' traffic during a fault, and the audit afterwards."""

import itertools
import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from reconciler.inbox.tables import Callback
from tests.support.processes import PATIENCE_SECONDS, eventually
from tests.support.site import HOUR, PAYMENT

ROUNDS = int(os.environ.get("FAULT_ROUNDS", "1"))
PAYMENTS_BETWEEN_FAULTS = int(os.environ.get("FAULT_PAYMENTS", "20"))
CLIENTS = 6

_KINDS = [
    {"gateway": "link"},
    {"gateway": "strex"},
    {"gateway": "link", "method": "premium_sms", "text": "Takk"},
    {"gateway": "strex", "method": "premium_sms", "text": "Takk"},
]


class Load:
    """Clients that repeat each request, under its key, until it is acknowledged."""

    def __init__(self, cluster):
        self.acknowledged = []
        self._cluster = cluster
        self._authorization = {"Authorization": f"Bearer {cluster.site.shop.key}"}
        self._numbers = itertools.count()
        self._enough, self._abandoned = threading.Event(), threading.Event()
        self._pool = ThreadPoolExecutor(CLIENTS)

    @contextmanager
    def running(self):
        """On leaving, a payment of each kind must be settled by the nodes' own schedulers."""
        clients = [self._pool.submit(self._keep_paying) for _ in range(CLIENTS)]
        try:
            self.carry_on()
            yield
            self.carry_on()
            self._enough.set()
            for client in clients:
                client.result(PATIENCE_SECONDS)
            wait_until_billed(self._cluster.site, [self.pay() for _ in _KINDS])
        finally:
            self._enough.set()
            self._abandoned.set()
            self._pool.shutdown()

    def carry_on(self):
        for count in range(len(self.acknowledged), len(self.acknowledged) + PAYMENTS_BETWEEN_FAULTS, 10):
            eventually(lambda count=count: len(self.acknowledged) >= count + 10, "payments to be taken")

    def pay(self, **fields):
        """Each order has a subscriber of its own, so that a second charge shows under any id."""
        number = next(self._numbers)
        order = PAYMENT | (fields or _KINDS[number % len(_KINDS)])
        order["msisdn"] = fields.get("msisdn", f"+4791{number:06}")
        headers = self._authorization | {"Idempotency-Key": f"order-{number}"}
        while True:
            answer = self._cluster.balancer.send("POST", "/v1/payments", json=order, headers=headers)
            if answer is not None and answer.status_code != 503:
                assert answer.status_code == 201, answer.text
                self.acknowledged.append(answer.json())
                return answer.json()
            assert not self._abandoned.wait(0.2)

    def _keep_paying(self):
        while not self._enough.is_set():
            self.pay()


def wait_until_billed(site, payments):
    for payment in payments:
        eventually(
            lambda payment=payment: site.reread(payment)["status"] == "billed", "a payment to be billed"
        )


def audit(cluster, load):
    """Lets every lease and deadline pass, and holds the service against the sandbox's books."""
    site, balancer = cluster.site, cluster.balancer
    cluster.stop()
    running = [node for node in cluster.processes.all if node.popen.poll() is None]
    for node in running:
        node.popen.terminate()
    assert [node.wait() for node in running] == [0] * len(running)
    site.pass_time(2, 10, 60, 60, 2, 10, 60, 300, HOUR, 72 * HOUR)

    payments = {payment["id"]: payment for payment in site.finance.all("/v1/payments")}
    assert sorted(payments) == sorted(payment["id"] for payment in load.acknowledged)
    with site.runtime.db.read() as tx:
        stored = Counter(callback.body for callback in tx.all(Callback))
    assert balancer.acknowledged_callbacks
    assert not Counter(balancer.acknowledged_callbacks) - stored

    books = site.world.books
    assert max(Counter(booking.msisdn for booking in books).values()) == 1
    billed = {key for key, payment in payments.items() if payment["status"] == "billed"}
    assert billed == {booking.reference for booking in books}
    assert set(payments) - billed == {case["payment_id"] for case in site.open_cases()}
    assert site.totals()["gross"] == sum(booking.amount for booking in books)
    assert site.ledger_problems() == []

    assert set(balancer.statuses) <= {200, 201, 503, None}
    for node in cluster.processes.all:
        assert node.logged("job_failed") == []
        assert "database is locked" not in node.output
    print(
        f"\npayments {len(payments)}, callbacks {len(balancer.acknowledged_callbacks)}, "
        f"no answer {balancer.statuses[None]}, 503 {balancer.statuses[503]}, "
        f"billed {len(billed)}, unknown {len(payments) - len(billed)}"
    )
