from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa

from billing.store.rows import Row, column, moment, partial_index, serial_key


class CallbackKind(StrEnum):
    DLR = "dlr"
    INBOUND = "inbound"
    STOP = "stop"
    """An inbound message that may be one."""


class Callback(Row):
    __tablename__ = "callbacks"
    __table_args__ = (partial_index("ix_callbacks_due", "kind", "due_at", where="due_at IS NOT NULL"),)

    id: int = serial_key()
    gateway: str
    kind: CallbackKind = column(sa.String)
    method: str
    content_type: str
    query: bytes
    body: bytes
    received_at: datetime = moment()
    due_at: datetime | None = moment(default=None)
    tries: int = 0
    problem: str | None = None
    object_id: str | None = None
    """The payment, message or inbound message that it turned out to be about."""
