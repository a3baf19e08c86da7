"""One column's cells to typed values. Each distinct cell is parsed once."""

import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, tzinfo
from decimal import Decimal
from typing import Any

from billing.errors import InvalidInput
from billing.msisdn import normalize_msisdn
from billing.sentences import say
from billing.tabular.amounts import AmountParser
from billing.tabular.batches import are_all_same
from billing.tabular.columns import Ambiguous, Cell, Column, Kind
from billing.tabular.days import DayParser
from billing.tabular.errors import BadCell
from billing.tabular.formula_errors import FORMULA_ERRORS
from billing.tabular.units import currency_in, says_minor_units, zone_in

MAX_ID_LENGTH = 255
EMPTY = "is empty; fill it in, or remove the row"
_REMEMBERED = 50_000
_INVISIBLE = re.compile("[\x1a\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'([-+0-9].*)""")
_SCIENTIFIC = re.compile(r"-?[0-9](?:[.,]([0-9]+)[eE]\+?|[eE]\+)([0-9]{1,3})")
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)[.,]0{1,2}")
_PLAIN_ID_BYTES = (string.ascii_letters + string.digits + "-_+/=$:").encode()
_DESTROYED = (
    "has lost digits in a spreadsheet; export the file again, and use it unopened or with this column as text"
)


def trimmed(cell: Cell) -> Cell:
    return _INVISIBLE.sub("", cell).strip() if isinstance(cell, str) else cell


def as_text(cell: Cell) -> str:
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n"))


def _identifier(cell: Cell) -> str:
    if isinstance(cell, int | float) and not abs(cell) < 10**15:
        raise BadCell(_DESTROYED)
    text = as_text(cell)
    if len(text) > MAX_ID_LENGTH or "\n" in text:
        raise BadCell(
            say(
                "is not one line of at most {most} characters; check the column and its quotes",
                most=MAX_ID_LENGTH,
            )
        )
    if found := _SCIENTIFIC.fullmatch(text):
        if len(found[1] or "") != int(found[2]) or int(found[2]) >= 15:
            raise BadCell(_DESTROYED)
        return str(int(Decimal(text.replace(",", "."))))
    found = _WHOLE_NUMBER.fullmatch(text)
    return found[1] if found else text


def _phone(cell: Cell, region: str) -> str:
    text = _identifier(cell)
    try:
        return normalize_msisdn(text, region)
    except InvalidInput as error:
        raise BadCell(say("{problem}; correct it", problem=say(error.problem))) from None


def _are_plain_ids(cells: Sequence[Any]) -> bool:
    """Whether `_identifier` would leave them all as they are. Ids seldom repeat, so memory is no help."""
    try:
        joined = "".join(cells)
    except TypeError:
        return False
    return (
        not joined.encode().translate(None, _PLAIN_ID_BYTES)
        and ("+" not in joined or ("E+" not in joined and "e+" not in joined))
        and all(cells)
        and max(map(len, cells)) <= MAX_ID_LENGTH
    )


class CellReader(dict[Cell, Any]):
    """Maps a cell to its value, to None if it is empty, or to an `Ambiguous`. Raises `BadCell`."""

    def __init__(
        self, column: Column, heading: str, zone: tzinfo, region: str, in_cents: bool = False
    ) -> None:
        parsers: dict[Kind, Callable[[Cell], Any]] = {
            Kind.TEXT: as_text,
            Kind.ID: _identifier,
            Kind.AMOUNT: AmountParser(currency_in(heading), in_cents or says_minor_units(heading)),
            Kind.DAY: DayParser(zone, zone_in(heading)),
            Kind.MOMENT: DayParser(zone, zone_in(heading), with_time=True),
            Kind.PHONE: lambda cell: _phone(cell, region),
        }
        self.column = column
        self._parse = parsers[column.kind]
        self.conventions: set[str] = getattr(self._parse, "conventions", set())
        self.met_ambiguity = False

    def read_all(self, cells: Sequence[Cell]) -> Sequence[Any]:
        if self.column.kind is Kind.ID and not self.column.digits and _are_plain_ids(cells):
            return cells
        return [self[cells[0]]] * len(cells) if are_all_same(cells) else list(map(self.__getitem__, cells))

    def __missing__(self, cell: Cell) -> Any:
        content = trimmed(cell)
        if isinstance(content, str) and (kept := _KEPT_AS_TEXT.fullmatch(content)):
            content = (kept[1] or kept[2] or "").strip()
        if content == "" and self.column.required:
            raise BadCell(EMPTY)
        if content in FORMULA_ERRORS:
            raise BadCell("is a spreadsheet's error; correct the formula, or type the value")
        value = None if content == "" else self._parse(content)
        if isinstance(value, Ambiguous):
            self.met_ambiguity = True
        elif self.column.digits and isinstance(value, str) and value.isdecimal():
            value = value.zfill(self.column.digits)
        if len(self) >= _REMEMBERED:
            self.clear()
        self[cell] = value
        return value


def read_as(kind: Kind, cell: Cell, region: str = "NO") -> Any:
    """For finding out what a column holds. None if the cell is not of this kind."""
    with suppress(BadCell):
        return CellReader(Column("", kind), "", UTC, region)[cell]
    return None
