"""Paged lists, filtered on fields of the same name."""

from collections.abc import Callable
from typing import Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from billing.store.pages import read_page
from billing.store.records import Record
from billing.store.transaction import Condition, R
from service.web.context import runtime, visible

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
    return [*visible(model), *(model.c[name] == value for name, value in wanted.items() if name in model.c)]


def listing(model: type[R], query: ListQuery, view: Callable[[R], V], *where: Condition) -> Listing[V]:
    with runtime().db.read() as tx:
        page = read_page(tx, model, *filters(model, query), *where, limit=query.limit, cursor=query.cursor)
    return Listing(data=[view(record) for record in page.records], next_cursor=page.next_cursor)
