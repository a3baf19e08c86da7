"""Connections to SQLite or PostgreSQL, set up so that a commit is durable and writers queue."""

import os
import sqlite3
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
import structlog
from sqlalchemy.pool import ConnectionPoolEntry

from billing.errors import ConfigurationError, DatabaseUnavailable
from billing.store.rows import Row
from billing.store.transaction import R, Transaction

if sys.platform != "win32":
    import fcntl

log = structlog.get_logger()

T = TypeVar("T")

WAIT_SECONDS = 30
_SNAPSHOTS_AT_ONCE = 10  # half of the pool on PostgreSQL, since a slow download keeps its connection
_ASK_AFTER_SECONDS = 1
# A stalled node must let go of its row locks before its leases run out.
_STALL_LIMIT = "idle_in_transaction_session_timeout = 60000"
# A plan made for a young table is kept while the table grows, so a writer's plans must use the indexes.
# A scan that cannot be avoided then looks so dear that it would be compiled first.
_BEGIN_ON_POSTGRESQL = f"BEGIN; SET LOCAL {_STALL_LIMIT}; SET LOCAL enable_seqscan = off; SET LOCAL jit = off"
# Without these, a server that vanishes from the network holds a thread for a quarter of an hour.
_POSTGRESQL_TIMEOUTS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
# Read-only, as after a failover; a missing privilege; a session ended for stalling.
_POSTGRESQL_REFUSALS = ("25006", "42501", "25P03")
_SQLITE_OUTAGES = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
)


def sqlite_url(path: Path) -> str:
    return sa.URL.create("sqlite", database=str(path)).render_as_string()


class Database:
    def __init__(self, url: str) -> None:
        parsed = sa.make_url(url)
        self.path = Path(parsed.database or "") if parsed.get_backend_name() == "sqlite" else None
        self.engine = _sqlite_engine(parsed) if self.path else _postgresql_engine(parsed)
        self._dbapi = self.engine.dialect.loaded_dbapi
        self._writers = _WriterQueue(self.path) if self.path else None
        self._snapshots = threading.Semaphore(sys.maxsize if self.path else _SNAPSHOTS_AT_ONCE)
        self.after_commit: Callable[[set[type[Row]]], None] = lambda _inserted: None
        self._unrecorded: deque[Callable[[], object]] = deque()
        self._recording = threading.Lock()

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Commits on leaving, unless an exception does. Never nest two, and never call out from one."""
        if self._unrecorded:
            self._catch_up()
        turn: AbstractContextManager[None] = self._writers.turn() if self._writers else nullcontext()
        with turn, self.read() as tx, tx.connection.begin() as begun:
            tx.driver.execute("BEGIN IMMEDIATE" if self.path else _BEGIN_ON_POSTGRESQL)
            yield tx
            if begun.is_active:  # a dry run has rolled back
                for write_last in tx.before_commit.values():
                    write_last(tx)
        self.after_commit(tx.inserted)
        for work in tx.afterwards.values():
            with suppress(DatabaseUnavailable):
                work()

    def record(self, write: Callable[[], T]) -> T:
        """For what a gateway has answered. In an outage it is kept, and goes before the next write."""
        try:
            return write()
        except DatabaseUnavailable:
            self._unrecorded.append(write)
            raise

    def _catch_up(self) -> None:
        if not self._recording.acquire(blocking=False):  # which is also how their own writes get past
            return
        try:
            while self._unrecorded:
                try:
                    self._unrecorded[0]()
                except DatabaseUnavailable:
                    raise
                except Exception:
                    log.exception("reply_not_recorded")
                self._unrecorded.popleft()
        finally:
            self._recording.release()

    def append(self, model: type[R], records: Sequence[R]) -> None:
        """Commits one insert. PostgreSQL needs no transaction around that, which saves two round trips."""
        with self.write() if self.path else self.read() as tx:
            tx.insert(model, records)
        if not self.path:
            self.after_commit(tx.inserted)

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        """No transaction: each statement sees what is committed at its start, in one round trip."""
        try:
            with self.engine.connect() as connection:
                yield Transaction(connection)
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, self._dbapi.Error) as error:
            if not self._is_outage(error):
                raise
            cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
            raise DatabaseUnavailable(f"the database is unavailable: {cause}") from error

    @contextmanager
    def snapshot(self) -> Iterator[Transaction]:
        """All statements see one moment, and no writer is held up."""
        with _in_turn(self._snapshots), self.read() as tx, tx.connection.begin():
            if self.path:
                tx.driver.execute("BEGIN")
            else:
                tx.driver.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
                tx.driver.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield tx

    def prepare(self) -> None:
        """Creates a SQLite file for its owner alone, in WAL mode. That switch tolerates no other writer."""
        if self.path and self._writers:
            if not self.path.parent.is_dir():
                raise ConfigurationError(f"database_url: the folder {self.path.parent} does not exist")
            if not self.path.exists():
                self.path.touch(0o600)
            with self._writers.turn(), self.read() as tx:
                tx.driver.execute("PRAGMA journal_mode=WAL")

    def close(self) -> None:
        with suppress(DatabaseUnavailable):
            self._catch_up()
        self.engine.dispose()

    def _is_outage(self, error: Exception) -> bool:
        """As opposed to a fault in our statement. A deadlock and a full pool count: trying again helps."""
        cause = getattr(error, "orig", error)
        if isinstance(cause, sqlite3.Error):
            return getattr(cause, "sqlite_errorcode", 0) & 0xFF in _SQLITE_OUTAGES
        return (
            isinstance(cause, self._dbapi.OperationalError | self._dbapi.InterfaceError | sa.exc.TimeoutError)
            or getattr(error, "connection_invalidated", False)
            or getattr(cause, "sqlstate", None) in _POSTGRESQL_REFUSALS
        )


@contextmanager
def _in_turn(lock: "threading.Lock | threading.Semaphore") -> Iterator[None]:
    if not lock.acquire(timeout=WAIT_SECONDS):
        raise DatabaseUnavailable(f"the database has been busy for {WAIT_SECONDS} s")
    try:
        yield
    finally:
        lock.release()


class _WriterQueue:
    """SQLite's busy handler only polls, so a busy writer would starve the rest. These locks wake them."""

    def __init__(self, database_path: Path) -> None:
        self._threads = threading.Lock()
        self._path = database_path.with_name(database_path.name + "-lock")

    @contextmanager
    def turn(self) -> Iterator[None]:
        with _in_turn(self._threads):
            try:
                lock_file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666)
            except OSError as error:
                raise DatabaseUnavailable(f"the database is unavailable: {error}") from error
            try:
                if sys.platform != "win32":
                    fcntl.flock(lock_file, fcntl.LOCK_EX)
                yield
            finally:
                os.close(lock_file)


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(
        url,
        connect_args={"timeout": WAIT_SECONDS, "isolation_level": None},
        pool_size=16,
        max_overflow=-1,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute("PRAGMA cache_size=-16000")
        connection.execute("PRAGMA secure_delete=FAST")

    return engine


def _postgresql_engine(url: sa.URL) -> sa.Engine:
    timeouts = {name: value for name, value in _POSTGRESQL_TIMEOUTS.items() if name not in url.query}
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"),
        connect_args=timeouts | {"autocommit": True},
        pool_size=10,
        max_overflow=10,
        pool_timeout=WAIT_SECONDS,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect", insert=True)
    def configure(connection: Any, _record: ConnectionPoolEntry) -> None:
        """A pooler gives each transaction any session that is free, so nothing may be left in one."""
        # It also makes up the process id that it greets with.
        (process_id,) = connection.execute("SELECT pg_backend_pid()").fetchone()
        if process_id != connection.info.backend_pid:
            connection.prepare_threshold = None
        else:
            connection.execute(f"SET {_STALL_LIMIT}; SET timezone = 'UTC'")

    @sa.event.listens_for(engine, "checkout")
    def replace_if_dead(connection: Any, record: ConnectionPoolEntry, _proxy: object) -> None:
        """Asking the server every time would cost a round trip, so one in steady use is only listened to."""
        used_at, record.info["used_at"] = record.info.get("used_at", 0), time.monotonic()
        try:
            if record.info["used_at"] - used_at > _ASK_AFTER_SECONDS:
                connection.execute(";")
            else:
                connection.pgconn.consume_input()  # a server's last words
                connection.pgconn.consume_input()  # and the end of its stream
        except engine.dialect.loaded_dbapi.Error as error:
            raise sa.exc.InvalidatePoolError from error

    return engine
