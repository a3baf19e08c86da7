"""The one definition of "the same service"."""

from typing import Protocol

FIELDS = ("plan", "keyword", "config", "description", "interval", "reference")


class Service(Protocol):
    """A subscription, or an entry of the record."""

    @property
    def plan(self) -> str | None: ...
    @property
    def keyword(self) -> str | None: ...
    @property
    def config(self) -> str | None: ...
    @property
    def description(self) -> str | None: ...
    @property
    def interval(self) -> str | None: ...
    @property
    def reference(self) -> str | None: ...


def same_service(one: Service, other: Service) -> bool:
    """The most exact name that both have decides. A stop has no interval, and so fits any."""
    # A checkout's reference names the order, so two on one page are still one service.
    by_one_page = one.config is not None and one.config == other.config
    if one.reference and other.reference and one.reference != other.reference and not by_one_page:
        return False
    for name in ("plan", "keyword", "config"):
        if (mine := getattr(one, name)) and (theirs := getattr(other, name)):
            return bool(mine == theirs)
    same_interval = one.interval == other.interval or not (one.interval and other.interval)
    return same_interval and plain(one.description) == plain(other.description)


def plain(description: str | None) -> str:
    return " ".join((description or "").casefold().split())
