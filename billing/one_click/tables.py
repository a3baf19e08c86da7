from datetime import datetime

import sqlalchemy as sa
from sqlmodel import Field

from billing.payments.tables import Sale
from billing.store.rows import big_integer, column, moment
from billing.subscriptions.tables import Interval


class OneClickConfig(Sale):
    __tablename__ = "one_click_configs"

    merchant: str = Field(primary_key=True)
    return_url: str
    age: int | None = None
    online_text: str | None = None
    offline_text: str | None = None
    interval: Interval | None = column(sa.String, default=None)
    recurring_amount: int | None = big_integer(default=None)
    expires_after_minutes: int
    plan: str | None = None
    page_id: str | None = None
    """Its name at the gateway, where that is not its `id`."""
    pushing_until: datetime | None = moment(default=None)
    """Set while a change is on its way. Once it has passed, nobody knows which terms the gateway has."""
