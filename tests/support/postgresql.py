"""The system's PostgreSQL as a private server in a temporary folder, for tests and benchmarks."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from urllib.parse import quote

import psycopg

MISSING = "PostgreSQL's server is not installed"


@cache
def programs() -> Path | None:
    """The folder of `initdb` and `postgres`. Debian keeps them off the PATH."""
    folders = []
    if shutil.which("pg_config"):
        answer = subprocess.run(["pg_config", "--bindir"], capture_output=True, text=True)
        folders += map(Path, answer.stdout.splitlines())
    folders += sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: -float(path.parent.name))
    if on_path := shutil.which("initdb"):
        folders.append(Path(on_path).resolve().parent)
    return next((folder for folder in folders if (folder / "postgres").exists()), None)


def _stand_in_for_root() -> pwd.struct_passwd:
    try:
        return pwd.getpwnam("postgres")
    except KeyError:
        return pwd.getpwnam("nobody")


class Server:
    """Listens only on a socket in `folder`, which no other user can enter."""

    def __init__(self, folder: Path, settings: dict[str, str]) -> None:
        self.folder = folder
        self._settings = settings | {"listen_addresses": "", "unix_socket_directories": str(folder)}
        self._log = folder / "log"
        self._as_user = {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            user = _stand_in_for_root()
            os.chown(folder, user.pw_uid, user.pw_gid)
            self._as_user = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        if self._launch("initdb", "--auth=trust", "--encoding=utf8", "--username=postgres").wait():
            raise RuntimeError(self._log.read_text())

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://postgres@/{database}?host={quote(str(self.folder))}&port=5432"

    def run(self, statement: str) -> None:
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    def start(self) -> None:
        settings = [f"--{name}={value}" for name, value in self._settings.items()]
        self._process = self._launch("postgres", "--port=5432", *settings)
        while self._process.poll() is None:
            try:
                with psycopg.connect(self.url()) as connection:
                    self.version = connection.info.server_version // 10_000
                return
            except psycopg.OperationalError:
                time.sleep(0.02)
        raise RuntimeError(self._log.read_text())

    def crash(self) -> None:
        """An immediate stop writes nothing out, so a start that follows is a crash recovery."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def _launch(self, program: str, *arguments: str) -> subprocess.Popen[bytes]:
        with self._log.open("ab") as log:
            command = [programs() / program, "-D", self.folder / "data", *arguments]
            return subprocess.Popen(command, cwd="/", stdout=log, stderr=log, **self._as_user)


@contextmanager
def running(parent: Path | None = None, **settings: str) -> Iterator[Server]:
    """Every commit is synced to the disk of `parent`. Under root, other users must be able to enter it."""
    if programs() is None:
        raise RuntimeError(MISSING)
    with tempfile.TemporaryDirectory(prefix="strex-billing-pg-", dir=parent) as folder:
        server = Server(Path(folder).resolve(), settings)
        server.start()
        try:
            yield server
        finally:
            server.crash()
