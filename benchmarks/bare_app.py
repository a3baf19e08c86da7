"""The baseline routes: Flask, the database's own driver, synced commits, and nothing else."""

import os
import sqlite3
import threading
import uuid
from contextlib import nullcontext
from typing import Any

import psycopg
import requests
from flask import Flask, request

app = Flask(__name__)
_URL = os.environ["BARE_DATABASE_URL"]
_IS_SQLITE = _URL.startswith("sqlite")
# Left to SQLite's busy handler, the threads would sleep, and make the baseline easy to beat.
_turn = threading.Lock() if _IS_SQLITE else nullcontext()
_own = threading.local()
_session = requests.Session()
_session.trust_env = False
_session.mount("http://", requests.adapters.HTTPAdapter(pool_maxsize=64))


def _connect() -> Any:
    if not _IS_SQLITE:
        return psycopg.connect(_URL, autocommit=True)
    connection = sqlite3.connect(_URL.removeprefix("sqlite:///"), isolation_level=None)
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")
    return connection


def _commit(statement: str, *values: object) -> None:
    with _turn:
        if not hasattr(_own, "connection"):
            _own.connection = _connect()
        _own.connection.execute(statement if _IS_SQLITE else statement.replace("?", "%s"), values)


_commit("CREATE TABLE bare_reports (body TEXT)")
_commit("CREATE TABLE bare_payments (id TEXT PRIMARY KEY, body TEXT, status INTEGER)")


@app.post("/dlr")
def store_report() -> str:
    _commit("INSERT INTO bare_reports VALUES (?)", request.get_data(as_text=True))
    return ""


@app.post("/payments")
def create_payment() -> tuple[dict[str, str], int]:
    payment_id = str(uuid.uuid4())
    _commit("INSERT INTO bare_payments VALUES (?, ?, NULL)", payment_id, request.get_data(as_text=True))
    reply = _session.post(os.environ["BARE_GATEWAY_URL"], json=request.get_json(), timeout=30)
    _commit("UPDATE bare_payments SET status = ? WHERE id = ?", reply.status_code, payment_id)
    return {"id": payment_id}, 201
