"""Finding what was typed, in whatever case, alike on SQLite and PostgreSQL."""

import re
from itertools import product
from math import prod

import sqlalchemy as sa

from billing.store.rows import Row
from billing.store.transaction import Condition, Transaction
from reports.decisions import DecisionLog

_MOST_SPELLINGS = 1024
_PIECES = ("(?s).", r"[^\W\d_]+|[\W\d_]+", "(?s).+")  # letters, words, the whole


def spellings_of(text: str) -> list[str]:
    """Every mix of cases for up to ten letters. Beyond that a word, or the whole, changes case as one."""
    for pattern in _PIECES:
        ways = [{piece, piece.lower(), piece.upper(), piece.title()} for piece in re.findall(pattern, text)]
        if prod(map(len, ways)) <= _MOST_SPELLINGS:
            break
    return ["".join(pieces) for pieces in product(*ways)]


def named(tx: Transaction, model: type[Row], text: str, *columns: str) -> Condition:
    """Asks each column's index for every spelling, since `lower(column)` would read the whole table."""
    spellings = spellings_of(text)
    stored = [
        column == spelling
        for column in model.c[columns]
        for (spelling,) in tx.execute(sa.select(column).where(column.in_(spellings)).distinct())
    ]
    return sa.or_(sa.false(), *stored)


def decided_by(tx: Transaction, part_of_name: str) -> Condition:
    """Compared here, since SQLite knows the case of A to Z only."""
    actors = (actor for (actor,) in tx.execute(sa.select(DecisionLog.c.actor).distinct()))
    return DecisionLog.c.actor.in_([one for one in actors if part_of_name.casefold() in one.casefold()])
