"""The journal as GBAT10, which Norwegian accounting systems import."""

import re

from billing.errors import InvalidInput
from billing.ledger.tables import VAT_ACCOUNTS
from billing.ledger.vouchers import numbered_series, voucher_number
from billing.money import to_major
from billing.runtime import Runtime
from reports.journal import UNCLASSIFIED, Posting, postings
from reports.scope import Scope

_FIELDS = 28
_LONGEST_TEXT = 100


def gbat10(runtime: Runtime, scope: Scope, currency: str | None) -> bytes:
    """Made whole before any of it is given out, since a refusal may come from the last line."""
    with runtime.db.snapshot() as tx:
        lines = list(postings(runtime, tx, scope, currency))
    if len(currencies := sorted({line.currency for line in lines})) > 1:
        raise InvalidInput("currency", f"a GBAT10 file holds one currency; choose {' or '.join(currencies)}")
    series = numbered_series(runtime)
    rows = (
        _row(runtime, line, voucher_number(series, line.day, line.gateway, line.currency)) for line in lines
    )
    return "".join(rows).encode("iso-8859-1", "replace")


def _row(runtime: Runtime, line: Posting, voucher: int) -> str:
    is_unclassified = line.vat_code == UNCLASSIFIED
    code = "0" if is_unclassified else line.vat_code or "0"
    if not re.fullmatch("[0-9]{4}", line.account):
        raise InvalidInput(
            "format", f"GBAT10 needs accounts of four digits, and {line.role} is {line.account!r}"
        )
    if not re.fullmatch("[0-9A-Za-z]+", code):
        raise InvalidInput("format", f"GBAT10 cannot hold the VAT code {code!r}")
    account = runtime.settings.gateways.get(line.gateway)
    text = f"{'VAT unclassified: ' if is_unclassified else ''}{line.text}, {line.gateway}"
    fields = {
        1: "GBAT10",
        2: voucher,
        3: f"{line.day:%Y%m%d}",
        4: runtime.settings.journal.voucher_type,
        5: line.day.month,
        6: line.day.year,
        7: line.account,
        8: code,
        9: to_major(line.net),
        10: (account.customer_number or "") if account and line.role == "receivable" else "",
        # The format has no quoting.
        21: "".join(c if c.isprintable() and c not in ';"' else " " for c in text)[:_LONGEST_TEXT],
        27: "F" if line.role in VAT_ACCOUNTS.values() else "T",
        28: to_major(line.gross),
    }
    return ";".join(str(fields.get(number, "")) for number in range(1, _FIELDS + 1)) + "\r\n"
