"""Paged lists, filtered on fields of the same name."""

from collections.abc import Callable
from datetime import datetime, time
from typing import Any, Generic, TypeVar

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from billing.errors import Forbidden, InvalidInput
from billing.gateways.registry import ADAPTERS
from billing.keys.tables import Role
from billing.ledger.days import ONE_DAY, Day
from billing.payments.tables import NONE, Payment
from billing.spelling import one_of
from billing.store.pages import read_page
from billing.store.rows import Row
from billing.store.transaction import Condition, R
from reports.scope import EARLIEST, LATEST, Scope
from service.privacy.tables import Lookup
from service.web.context import absent, caller, log_lookup, log_shown, runtime, visible

V = TypeVar("V", bound=BaseModel)

_OF_ONE_SUBSCRIBER = {"msisdn", "reference", "subscription_id", "payment_id"}


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid")


class DaysQuery(Query):
    first_day: Day | None = Field(default=None, alias="from", description="The first local day")
    last_day: Day | None = Field(default=None, alias="to", description="The last local day, included")

    def days(self) -> Scope:
        return Scope(self.first_day or EARLIEST, self.last_day or LATEST)

    def within(self, column: sa.ColumnElement[Any]) -> list[Condition]:
        """The column holds days, or moments."""
        if self.first_day is self.last_day is None:
            return []
        days, zone = self.days(), runtime().settings.timezone
        if isinstance(column.type, sa.Date):
            return [column.between(days.first_day, days.last_day)]
        start, end = (
            datetime.combine(day, time(), zone) for day in (days.first_day, days.last_day + ONE_DAY)
        )
        return [column >= start, column < end]


class OwnedQuery(DaysQuery):
    merchant: str | None = None


class ListQuery(OwnedQuery):
    limit: int = Field(default=100, ge=1, le=500)
    cursor: str | None = None


class Listing(BaseModel, Generic[V]):
    data: list[V]
    next_cursor: str | None


def filters(model: type[Row], query: OwnedQuery) -> list[Condition]:
    wanted = query.model_dump(exclude_none=True, exclude=set(DaysQuery.model_fields))
    require_known(model, wanted)
    if caller().role == Role.SUPPORT and {"msisdn", "payment_id"} & set(model.c.keys()):
        _require_one_subscriber(query)
    return [
        *visible(model),
        *query.within(model.c["day" if "day" in model.c else "created_at"]),
        *(_equals(model, name, value) for name, value in wanted.items() if name in model.c),
    ]


def _equals(model: type[Row], name: str, value: object) -> Condition:
    if model is Payment and name in ("plan", "keyword", "campaign") and value == NONE:
        return sa.func.coalesce(model.c[name], NONE) == NONE
    return model.c[name] == value


def _require_one_subscriber(query: OwnedQuery) -> None:
    names = sorted(_OF_ONE_SUBSCRIBER & type(query).model_fields.keys())
    if not any(getattr(query, name) for name in names):
        raise Forbidden(f"support looks up one subscriber at a time; filter on {' or '.join(names)}")


def require_known(model: type[Row], wanted: dict[str, Any]) -> None:
    for name in wanted.keys() & {"merchant", "gateway", "currency"}:
        _require_known(model, name, wanted[name])


def _require_known(model: type[Row], name: str, value: str) -> None:
    """A misspelt name would give an empty list, which reads as "there are none"."""
    own, gateways = caller().merchant, runtime().gateways.values()
    accounts = [gateway for gateway in gateways if own in (None, gateway.account.merchant)]
    known = {
        "merchant": {own} if own else set(runtime().settings.merchants),
        "gateway": {gateway.name for gateway in accounts},
        "currency": {code for adapter in ADAPTERS.values() for code in adapter.capabilities.currencies},
    }[name]
    if value not in known:
        with runtime().db.read() as tx:
            # Rows outlive their section in the configuration.
            if name not in model.c or tx.first(model, *visible(model), model.c[name] == value) is None:
                raise InvalidInput(name, one_of(value, sorted(known)))


def listing(model: type[R], query: ListQuery, view: Callable[[R], V], *where: Condition) -> Listing[V]:
    with runtime().db.read() as tx:
        page = read_page(tx, model, *filters(model, query), *where, limit=query.limit, cursor=query.cursor)
    if (number := getattr(query, "msisdn", None)) and model is not Lookup:
        log_lookup(number)
    log_shown(page.records)
    return Listing(data=[view(record) for record in page.records], next_cursor=page.next_cursor)


class OwnerQuery(Query):
    merchant: str | None = None


def find_named(model: type[R], name: str, query: OwnerQuery) -> R:
    """For objects whose ids their merchants choose."""
    with runtime().db.read() as tx:
        named = tx.all(model, model.c.id == name, *visible(model))
    found = [row for row in named if query.merchant in (None, vars(row)["merchant"])]
    if not found:
        raise absent(model)
    if len(found) > 1:
        raise InvalidInput("merchant", "is required, since several merchants have one of this name")
    return found[0]
