"""The service as a process that can crash or stall just before and after each commit and gateway call."""

import socket
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress
from enum import StrEnum

import sqlalchemy as sa
from flask import has_request_context

from billing.errors import DatabaseUnavailable
from billing.gateways.slow_start import SlowStart
from billing.store.claims import LEASE
from service import jobs
from service.app import create_app
from service.operations.recovery import prepare_database
from service.wiring import new_runtime

# Not whether it has a transaction id: a row lock takes one too, and a wait for a lease locks 200 times.
_ROWS_CHANGED = "SELECT sum(n_tup_ins + n_tup_upd + n_tup_del) FROM pg_stat_xact_user_tables"


class Boundary(StrEnum):
    BEFORE_COMMIT = "before a commit"
    AFTER_COMMIT = "after a commit"
    BEFORE_CALL = "before a call"
    AFTER_CALL = "after a call"


class Mishap(StrEnum):
    CRASH = "crash"
    DATABASE_LOST = "database lost"
    """After a commit, this is a commit that went through but was reported as failed."""
    STALL = "stall"
    """The process stands still until its leases have run out, and another node does what is due."""


_POSSIBLE_AT = {
    Mishap.CRASH: tuple(Boundary),
    Mishap.DATABASE_LOST: (Boundary.BEFORE_COMMIT, Boundary.AFTER_COMMIT),
    Mishap.STALL: (Boundary.AFTER_COMMIT, Boundary.AFTER_CALL),
}


class Crash(BaseException):
    """Not an Exception, so that the service cannot handle it."""


def _skip_disk_syncs(engine):
    """A simulated crash leaves the operating system standing, so they would only cost time."""
    sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous=OFF"))
    engine.dispose()


def _watch_for_writes(tx):
    """Asks the database itself, so that no way of writing goes unseen."""

    def changes():
        return tx.driver.execute(_ROWS_CHANGED).fetchone()[0] if tx.is_postgresql else tx.driver.total_changes

    before = changes()
    return lambda: changes() > before


class Process:
    def __init__(self, chance):
        self.mishap_at = lambda _boundary: None
        self.mishaps = Counter()
        self.server_errors = []
        self.consents_ended = defaultdict(list)
        """By number and consent: when a gateway was told to end it."""
        self.in_mid_call = {}
        """By a payment's id or number: what another node does at the next boundaries of calls naming it."""
        self._chance = chance
        self._is_dead = self._is_stalled = False
        self._depth = 0

    def boot(self, runtime):
        """Stands in for `create_app`."""
        self._runtime, self._app = runtime, create_app(runtime)
        self._write, runtime.db.write = runtime.db.write, self._write_with_boundaries
        if runtime.db.path:
            _skip_disk_syncs(runtime.db.engine)
        # A pause passes on the simulated clock, or a wait for a lease would never end.
        runtime.stopping.wait = lambda seconds: runtime.clock.advance(seconds=seconds)
        self.restart()
        return self.serve

    def restart(self):
        """Forgets all that is held in memory, such as tokens, keys and replies that wait for the database."""
        self._is_dead = False
        self._runtime.db._unrecorded.clear()
        self._runtime.slow_starts.update(
            (name, SlowStart.of(gateway)) for name, gateway in self._runtime.gateways.items()
        )
        for gateway in self._runtime.gateways.values():
            gateway.http.close()
        self._use(self._new_gateways())

    def _new_gateways(self):
        gateways = new_runtime(self._runtime.settings, self._runtime.clock).gateways
        for gateway in gateways.values():
            gateway.http.request = self._call_with_boundaries(gateway.http.request)
            gateway.end_consent = self._noting_the_time(gateway.end_consent)
        return gateways

    def _noting_the_time(self, end_consent):
        def call(msisdn, consent_id):
            try:
                return end_consent(msisdn, consent_id)
            finally:
                self.consents_ended[msisdn, consent_id].append(self._runtime.clock.now())

        return call

    def _use(self, gateways):
        self._runtime.gateways.update(gateways)
        self._jobs = jobs.all_jobs(self._runtime)

    def serve(self, environ, start_response):
        def note_status(status, *rest):
            if status.startswith("500"):
                self.server_errors.append(f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}: {status}")
            return start_response(status, *rest)

        with self._running():
            return self._app(environ, note_status)
        environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        start_response("502 Crashed", [])
        return []

    def work(self, vendors_work=lambda: 0):
        """Runs each of the scheduler's jobs, in any order, and again after a mishap or a callback."""
        vendors_work()
        while True:
            mishaps_before = self.mishaps.total()
            with self._running():
                for job in self._chance.sample(self._jobs, len(self._jobs)):
                    with suppress(DatabaseUnavailable):
                        job.run()
            if not vendors_work() and self.mishaps.total() == mishaps_before:
                return

    def command(self, act):
        """Does what a command does, and again after a mishap."""
        while True:
            with self._running(), suppress(DatabaseUnavailable):
                return act()

    @contextmanager
    def _running(self):
        """A crash in a callback also ends the call that led to it, so the outermost level restarts."""
        self._depth += 1
        try:
            with suppress(Crash):
                yield
        finally:
            self._depth -= 1
        if self._is_dead and not self._depth:
            self.restart()

    @contextmanager
    def _write_with_boundaries(self):
        """A commit that changes nothing is no boundary."""
        with self._write() as tx:
            has_written = _watch_for_writes(tx)
            yield tx
            if is_boundary := has_written():
                self._cross(Boundary.BEFORE_COMMIT)
        if is_boundary:
            self._cross(Boundary.AFTER_COMMIT)

    def _call_with_boundaries(self, request):
        def call(*arguments, **options):
            self._cross(Boundary.BEFORE_CALL)
            self._let_others_act(arguments, options)
            try:
                return request(*arguments, **options)
            finally:
                self._cross(Boundary.AFTER_CALL)
                self._let_others_act(arguments, options)

        return call

    def _let_others_act(self, *call):
        if not self.in_mid_call or self._is_stalled:
            return
        said = repr(call)
        for acts in [acts for name, acts in self.in_mid_call.items() if acts and name in said]:
            self._is_stalled = True
            acts.pop(0)()
            self._is_stalled = False

    def _cross(self, boundary):
        if self._is_dead:
            raise Crash  # no clean-up code of a dead process may commit or call
        # So that the auditor can tell which of two things came first.
        self._runtime.clock.advance(microseconds=100)
        mishap = None if self._is_stalled else self.mishap_at(boundary)
        if mishap is None or boundary not in _POSSIBLE_AT[mishap]:
            return
        if mishap is Mishap.STALL and boundary is Boundary.AFTER_COMMIT and has_request_context():
            return  # the request may hold a lock in memory, which the other node would share here
        self.mishaps[mishap, boundary] += 1
        if mishap is Mishap.DATABASE_LOST:
            raise DatabaseUnavailable("the simulation cut the connection")
        if mishap is Mishap.CRASH:
            self._is_dead = True
            raise Crash
        self._stall()

    def _stall(self):
        """The other node has adapters of its own, since this one may stand still with a token's lock held."""
        own, others = dict(self._runtime.gateways), self._new_gateways()
        self._is_stalled = True
        self._runtime.clock.advance(seconds=LEASE.total_seconds() + 1)
        self._use(others)
        prepare_database(self._runtime)  # as each node does at its start: a restore may be half done
        self.work()
        self._use(own)
        self._is_stalled = False
        for gateway in others.values():
            gateway.http.close()
