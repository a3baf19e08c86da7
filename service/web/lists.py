"""Paged lists, filtered on fields of the same name."""

from collections.abc import Callable
from typing import Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from billing.errors import InvalidInput, NotFound
from billing.gateways.registry import ADAPTERS
from billing.store.pages import read_page
from billing.store.records import Record
from billing.store.transaction import Condition, R
from service.web.context import caller, runtime, visible

V = TypeVar("V", bound=BaseModel)


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid")


class ListQuery(Query):
    limit: int = Field(default=100, ge=1, le=500)
    cursor: str | None = None
    merchant: str | None = None


class Listing(BaseModel, Generic[V]):
    data: list[V]
    next_cursor: str | None


def filters(model: type[Record], query: ListQuery) -> list[Condition]:
    wanted = query.model_dump(exclude_none=True)
    for name in wanted.keys() & {"merchant", "gateway", "currency"}:
        _require_known(model, name, wanted[name])
    return [*visible(model), *(model.c[name] == value for name, value in wanted.items() if name in model.c)]


def _require_known(model: type[Record], name: str, value: str) -> None:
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
                raise InvalidInput(name, f"must be one of: {', '.join(sorted(known))}")


def listing(model: type[R], query: ListQuery, view: Callable[[R], V], *where: Condition) -> Listing[V]:
    with runtime().db.read() as tx:
        page = read_page(tx, model, *filters(model, query), *where, limit=query.limit, cursor=query.cursor)
    return Listing(data=[view(record) for record in page.records], next_cursor=page.next_cursor)


class OwnerQuery(Query):
    merchant: str | None = None


def find_named(model: type[R], name: str, query: OwnerQuery) -> R:
    """For objects whose ids their merchants choose."""
    with runtime().db.read() as tx:
        named = tx.all(model, model.c.id == name, *visible(model))
    found = [row for row in named if query.merchant in (None, vars(row)["merchant"])]
    if not found:
        raise NotFound("there is no such object")
    if len(found) > 1:
        raise InvalidInput("merchant", "is required, since several merchants have one of this name")
    return found[0]
