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
    __table_args__ = (
        partial_index("ix_callbacks_due", "kind", "due_at", where="due_at IS NOT NULL"),
        partial_index("ix_callbacks_our_ref", "our_ref", where="our_ref IS NOT NULL"),
        partial_index("ix_callbacks_gateway_ref", "gateway_ref", where="gateway_ref IS NOT NULL"),
    )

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
    our_ref: str | None = None
    gateway_ref: str | None = None
    """The two ids of a report, while it waits for a payment that has one of them."""
