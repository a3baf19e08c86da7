"""Voucher numbers: eight digits at most, and the same in every export."""

from collections.abc import Mapping
from datetime import date

from billing.errors import Conflict
from billing.ledger.accounts import known_receivables
from billing.ledger.tables import VoucherSeries
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction

Series = Mapping[tuple[str, str], int]

_DAY_ZERO = date(1999, 12, 31)
_MOST_SERIES = 999
_BEYOND_ALL_DAYS = 90_000


def voucher_number(series: Series, day: date, gateway: str, currency: str, is_deferral: bool = False) -> int:
    months = (day.year - 2000) * 12 + day.month
    first_digits = _BEYOND_ALL_DAYS + months if is_deferral else (day - _DAY_ZERO).days
    return first_digits * (_MOST_SERIES + 1) + series[gateway, currency]


def numbered_series(runtime: Runtime) -> Series:
    """New accounts get their numbers here, so that booking a payment has nothing to look up."""
    with runtime.db.read() as tx:
        wanted = dict.fromkeys((item.gateway, item.currency) for item in known_receivables(runtime, tx))
        series = _stored(tx)
    if wanted.keys() <= series.keys():
        return series
    with runtime.db.write() as tx:
        tx.lock("voucher series")
        series = _stored(tx)
        for gateway, currency in [key for key in wanted if key not in series]:
            series[gateway, currency] = number = len(series) + 1
            if number > _MOST_SERIES:
                raise Conflict(
                    "too_many_accounts",
                    say("vouchers can be numbered for {most} accounts", most=_MOST_SERIES),
                )
            tx.insert(VoucherSeries, [VoucherSeries(gateway=gateway, currency=currency, number=number)])
    return series


def _stored(tx: Transaction) -> dict[tuple[str, str], int]:
    return {(row.gateway, row.currency): row.number for row in tx.all(VoucherSeries)}
