"""Real databases, each a copy of one that was migrated once."""

import itertools
import shutil
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path

from billing.store.database import Database
from billing.store.schema import migrate
from tests.support import postgresql
from tests.support.processes import missing

_LEAN = {"wal_level": "minimal", "max_wal_senders": "0", "max_wal_size": "128MB", "jit": "off"}


def memory_folder():
    """Where files cost no disk, if the system has such a place with room. A container's is often tiny."""
    folder = Path("/dev/shm")
    return folder if folder.is_dir() and shutil.disk_usage(folder).free > 2 << 30 else None


def start_postgresql():
    """In memory, where a sync costs nothing. Only a loss of power would show the difference."""
    if postgresql.programs() is None:
        missing(postgresql.MISSING)
    # Statistics that arrive by the wall clock change plans, and so the order of rows in a seeded run.
    return postgresql.running(memory_folder(), autovacuum="off", **_LEAN)


def _migrated(url):
    database = Database(url)
    migrate(database)
    database.close()


class Databases:
    def __init__(self, folder):
        self._folder = folder
        self._names = (f"test_{number}" for number in itertools.count())
        self._cleanup = ExitStack()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    @contextmanager
    def fresh(self, kind, migrated=True):
        name = next(self._names)
        if kind == "sqlite":
            path = self._folder / f"{name}.db"
            if migrated:
                shutil.copy(self._sqlite_template, path)
            yield f"sqlite:///{path}"
            for leftover in self._folder.glob(f"{name}.db*"):
                leftover.unlink()
        else:
            server = self.postgresql
            quickly = "STRATEGY FILE_COPY" if server.version >= 15 else ""
            server.run(f"CREATE DATABASE {name} TEMPLATE {'migrated' if migrated else 'template0'} {quickly}")
            yield server.url(name)
            server.run(f"DROP DATABASE {name} WITH (FORCE)")

    @cached_property
    def _sqlite_template(self):
        path = self._folder / "migrated.db"
        _migrated(f"sqlite:///{path}")
        return path

    @cached_property
    def postgresql(self):
        server = self._cleanup.enter_context(start_postgresql())
        server.run("CREATE DATABASE migrated")
        _migrated(server.url("migrated"))
        return server
