"""What the routes that take a file share."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Self

from flask import request
from pydantic import Field, field_validator

from billing.errors import InvalidInput
from billing.tabular.columns import DateOrder, Hints
from billing.tabular.hints import parse_hints
from service.web.bodies import check_value
from service.web.lists import Query
from service.web.parameters import validated

_REPEATABLE = ("column", "ignore", "meaning")


class FileOptions(Query):
    """Each may be in the query, or be a form field."""

    dry_run: bool = False
    column: list[str] = Field(default=[], description="`NAME=HEADING`, or `NAME=` to leave a column out")
    date_order: DateOrder | None = None
    encoding: str | None = Field(default=None, description="Of a text file that is not Unicode")
    ignore: list[str] = Field(default=[], description="A heading, sheet or section to pass over")
    meaning: list[str] = Field(default=[], description="`WORD=MEANING`: what a value says of its row")

    @field_validator(*_REPEATABLE, mode="before")
    @classmethod
    def _one_is_a_list(cls, value: object) -> object:
        """A route is passed only the first of a repeated query parameter."""
        return [value] if isinstance(value, str) else value

    def hints(self) -> Hints:
        return parse_hints(self.column, self.date_order, self.encoding, self.ignore, self.meaning)

    def with_form_fields(self) -> Self:
        given = self.model_dump(exclude_unset=True)
        for name, values in request.form.lists():
            check_value(name, values)
            given[name] = values[-1]
        given |= {name: request.args.getlist(name) + request.form.getlist(name) for name in _REPEATABLE}
        return validated(type(self), given)


@contextmanager
def uploaded() -> Iterator[tuple[IO[bytes], str]]:
    if request.mimetype == "multipart/form-data":
        files = request.files.getlist("file")
        if len(files) != 1:
            raise InvalidInput("file", "must be given once, as a file")
        yield files[0].stream, files[0].filename or ""
    else:
        with tempfile.TemporaryFile() as spool:
            shutil.copyfileobj(request.stream, spool)
            yield spool, ""
