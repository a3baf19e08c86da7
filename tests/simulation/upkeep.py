"""What an operator does: erase subscribers, and lose the database and go back to a backup."""

import shutil
from contextlib import closing
from datetime import datetime
from itertools import takewhile

import psycopg
import sqlalchemy as sa

from billing.errors import Conflict
from billing.keywords.tables import Inbound
from billing.store.database import Database, sqlite_url
from billing.subscriptions.tables import Installation
from sandbox.steam.simulator import MO_BILLED_NUMBER
from service.operations.backup import back_up
from service.operations.database_identity import database_identity
from service.operations.recovery import prepare_database
from service.operations.restore import restore
from service.privacy.erasure import erase_subscriber


class Upkeep:
    def __init__(self, scene):
        self.erased = {}
        """The number that each erased subscription had."""
        self.erased_at = {}
        self.erased_messages = {}
        """The number and text that each erased message had."""
        self.lost_times = []
        """When each backup was made, and when it was restored."""
        self.backed_up_at, self._is_snapshot = None, False
        self._scene, self._runtime = scene, scene.site.runtime
        database = self._runtime.db
        self._copy = _SqliteCopy(database) if database.path else _PostgresqlCopy(database)

    def erase(self, msisdn):
        """False if something stands in the way."""
        held = self._scene.finance.all("/v1/subscriptions", msisdn=msisdn)
        if not held or any(row["status"] != "canceled" for row in held):
            return False
        if any(
            sms.sent_to == MO_BILLED_NUMBER for sms in self._scene.world.subscribers.threads.get(msisdn, ())
        ):
            return False  # the only id of that payment holds the number, and the auditor needs it
        with self._runtime.db.read() as tx:
            for message in tx.where_in(Inbound, "msisdn", [msisdn]):
                self.erased_messages[message.id] = {"msisdn": msisdn, "text": message.text}
        try:
            self._scene.process.command(lambda: erase_subscriber(self._runtime, msisdn))
        except Conflict:
            self._scene.diary.counts["upkeep"]["erasures refused"] += 1
            return False
        self.erased |= {row["id"]: msisdn for row in held}
        self.erased_at |= {row["id"]: self._scene.clock.now() for row in held}
        self._scene.diary.counts["upkeep"]["erasures"] += 1
        return True

    def back_up(self, as_snapshot=False):
        """A snapshot of the disk bears no sign of being a copy. Only the stops_file can show that it is."""
        self._is_snapshot = as_snapshot
        self._copy.make(as_snapshot)
        self.backed_up_at = self._scene.clock.now()
        self._scene.clock.advance(microseconds=1)

    def restore(self, starts_anew=True):
        """Returns when the backup was made. A node may also go on running over a snapshot."""
        scene, since = self._scene, self.backed_up_at
        scene.process.work()  # a stop that is stored but not yet read is in no stops_file
        for path in ("/v1/payments", "/v1/subscriptions"):
            rows = takewhile(
                lambda row: datetime.fromisoformat(row["created_at"]) > since, scene.finance.each(path)
            )
            scene.lost |= {row["id"]: row for row in rows}
        scene.process.restart()
        self._runtime.db.close()
        self._copy.put_back(self._is_snapshot)
        if starts_anew:
            scene.process.command(lambda: prepare_database(self._runtime))
        self.lost_times.append((since, scene.clock.now()))
        self.backed_up_at = None
        scene.clock.advance(microseconds=1)
        scene.schedules.note_restore()
        scene.diary.counts["upkeep"]["restores"] += 1
        scene.diary.counts["put back"]["snapshot" if self._is_snapshot else "backup"] += 1
        return since


class _SqliteCopy:
    def __init__(self, database):
        self._database, self._path = database, database.path.with_suffix(".backup")

    def make(self, as_snapshot):
        back_up(self._database.path, self._path, as_backup=not as_snapshot)

    def put_back(self, as_snapshot):
        for ending in ("", "-wal", "-shm"):
            self._database.path.with_name(self._database.path.name + ending).unlink(missing_ok=True)
        with closing(Database(sqlite_url(self._database.path))) as new:
            if as_snapshot:
                shutil.copy(self._path, self._database.path)
                with new.read() as tx:
                    tx.driver.execute("PRAGMA journal_mode=WAL")  # as it was, before the copy turned it off
            else:
                restore(self._path, new, report=lambda _line: None)
        self._path.unlink()


class _PostgresqlCopy:
    """Like a dump that is loaded, it is another database under the same name."""

    def __init__(self, database):
        self._database, self._name = database, database.engine.url.database

    def make(self, _as_snapshot):
        self._database.close()
        self._run(f"CREATE DATABASE {self._name}_backup TEMPLATE {self._name}")

    def put_back(self, as_snapshot):
        self._run(f"DROP DATABASE {self._name} WITH (FORCE)")
        self._run(f"ALTER DATABASE {self._name}_backup RENAME TO {self._name}")
        if as_snapshot:  # which would have kept the object ids
            url = self._database.engine.url.render_as_string(hide_password=False)
            with closing(Database(url)) as new, new.write() as tx:
                tx.update(Installation, home=database_identity(tx))

    def _run(self, statement):
        url = sa.URL.set(self._database.engine.url, drivername="postgresql", database="postgres")
        with psycopg.connect(url.render_as_string(hide_password=False), autocommit=True) as connection:
            connection.execute(statement)
