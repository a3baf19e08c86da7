"""The journal as GBAT10, which Norwegian accounting systems import."""

import re

from billing.errors import InvalidInput
from billing.ledger.tables import VAT_ACCOUNTS
from billing.ledger.vouchers import numbered_series, voucher_number
from billing.money import to_major
from billing.runtime import Runtime
from billing.sentences import Term, either, say
from reports.journal import UNCLASSIFIED, Posting, postings
from reports.scope import Scope

_FIELDS = 28
_LONGEST_TEXT = 100


def gbat10(runtime: Runtime, scope: Scope, currency: str | None) -> bytes:
    """Made whole before any of it is given out, since a refusal may come from the last line."""
    with runtime.db.snapshot() as tx:
        lines = list(postings(runtime, tx, scope, currency))
    if len(currencies := sorted({line.currency for line in lines})) > 1:
        raise InvalidInput(
            "currency",
            say("a GBAT10 file holds one currency; choose {currencies}", currencies=either(currencies)),
        )
    series = numbered_series(runtime)
    rows = (
        _row(runtime, line, voucher_number(series, line.day, line.gateway, line.currency, line.is_deferral))
        for line in lines
    )
    return "".join(rows).encode("iso-8859-1", "replace")


def _row(runtime: Runtime, line: Posting, voucher: int) -> str:
    is_unclassified = line.vat_code == UNCLASSIFIED
    code = "0" if is_unclassified else line.vat_code or "0"
    if not re.fullmatch("[0-9]{4}", line.account):
        raise InvalidInput(
            "format",
            say(
                "GBAT10 needs accounts of four digits, and {role} is {account}",
                role=Term(line.role),
                account=repr(line.account),
            ),
        )
    if not re.fullmatch("[0-9]+", code):
        raise InvalidInput("format", say("GBAT10 cannot hold the VAT code {code}", code=repr(code)))
    account = runtime.settings.gateways.get(line.gateway)
    customer = (account.customer_number or "") if account and line.role == "receivable" else ""
    voucher_type = runtime.settings.journal.voucher_type
    for key, value, digits in (("voucher_type", voucher_type, 3), ("customer_number", customer, 9)):
        if len(str(value)) > digits:
            problem = say(
                "GBAT10 holds {digits} digits of {key}, and it is {value}",
                digits=digits,
                key=key,
                value=str(value),
            )
            raise InvalidInput("format", problem)
    text = f"{'VAT unclassified: ' if is_unclassified else ''}{line.text}, {line.gateway}"
    fields = {
        1: "GBAT10",
        2: voucher,
        3: f"{line.day:%Y%m%d}",
        4: voucher_type,
        5: line.day.month,
        6: line.day.year,
        7: line.account,
        8: code,
        9: to_major(line.net),
        10: customer,
        # The format has no quoting.
        21: "".join(c if c.isprintable() and c not in ';"' else " " for c in text)[:_LONGEST_TEXT],
        27: "F" if line.role in VAT_ACCOUNTS.values() else "T",
        28: to_major(line.gross),
    }
    return ";".join(str(fields.get(number, "")) for number in range(1, _FIELDS + 1)) + "\r\n"
