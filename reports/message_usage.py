"""How many free messages each gateway was given, and what they are known to have cost."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from billing.clock import start_of_day
from billing.messages.tables import Message, MessageStatus
from billing.runtime import Runtime
from reports.scope import Scope


class GatewayUsage(BaseModel):
    merchant: str
    gateway: str
    messages: int
    segments: int
    delivered: int
    failed: int
    pending: int
    unknown: int
    messages_with_cost: int
    cost: str | None = Field(description="An exact decimal in the account's own unit; null if none is known")


class MessageUsage(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True)

    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")
    rows: list[GatewayUsage]


def build_message_usage(runtime: Runtime, scope: Scope) -> MessageUsage:
    """A message counts on the local day that it was sent. One that no gateway took does not count."""
    scope.check_names(runtime)
    zone = runtime.settings.timezone
    start, end = start_of_day(scope.first_day, zone), start_of_day(scope.last_day + timedelta(days=1), zone)
    # Grouped by cost and multiplied here, because SQLite would sum the costs as floats.
    alike = (Message.c.merchant, Message.c.gateway, Message.c.status, Message.c.cost)
    statement = (
        sa.select(
            *alike, sa.func.count().label("messages"), sa.func.sum(Message.c.segments).label("segments")
        )
        .where(Message.c.sent_at >= start, Message.c.sent_at < end, *scope.owner(Message))
        .group_by(*alike)
    )
    by_account: defaultdict[tuple[str, str], list[Any]] = defaultdict(list)
    with runtime.db.read() as tx:
        for group in tx.execute(statement):
            by_account[group.merchant, group.gateway].append(group)
    rows = [_usage(*account, by_account[account]) for account in sorted(by_account)]
    return MessageUsage.model_validate({"from": scope.first_day, "to": scope.last_day, "rows": rows})


def _usage(merchant: str, gateway: str, groups: Sequence[Any]) -> GatewayUsage:
    by_status: Counter[str] = Counter()
    for group in groups:
        by_status[group.status] += group.messages
    costed = [group for group in groups if group.cost is not None]
    cost = sum((Decimal(group.cost) * group.messages for group in costed), Decimal())
    return GatewayUsage(
        merchant=merchant,
        gateway=gateway,
        messages=by_status.total(),
        segments=sum(group.segments for group in groups),
        delivered=by_status[MessageStatus.DELIVERED],
        failed=by_status[MessageStatus.FAILED],
        pending=by_status[MessageStatus.PENDING],
        unknown=by_status[MessageStatus.UNKNOWN],
        messages_with_cost=sum(group.messages for group in costed),
        cost=f"{cost.normalize():f}" if costed else None,
    )
