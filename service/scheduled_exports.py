"""Reports written to a folder for each day, each month, and each month once more when it is closed."""

from datetime import date, datetime, timedelta
from typing import Literal

import sqlalchemy as sa

from billing.ledger.days import ONE_DAY, Month
from billing.ledger.posting import closed_through
from billing.runtime import Runtime
from billing.settings.books import ExportSettings
from reconciler.periods.closing import list_periods
from reports.exports import Format, Report, export
from reports.files import write_whole
from reports.scope import Scope
from service.operations.tables import ExportSeries

Series = Literal["daily", "monthly", "closed"]

_GRACE = timedelta(hours=4)
"""Lets the evening's reports arrive before their day is exported."""
_LEASE = timedelta(hours=1)
"""Should it run out, a second node only writes the same files again."""


def write_due_exports(runtime: Runtime, settings: ExportSettings) -> int:
    wanted: dict[Series, bool] = {
        "daily": settings.daily,
        "monthly": settings.monthly,
        "closed": settings.monthly,
    }
    written = 0
    for series in filter(wanted.get, wanted):
        while not runtime.stopping.is_set() and (scope := _claim(runtime, series)):
            next_day = scope.first_day
            try:
                written += _write_files(runtime, settings, series, scope)
                next_day = scope.last_day + ONE_DAY
            finally:
                _update(runtime, series, scope, next_day=next_day, leased_until=None)
    return written


def _claim(runtime: Runtime, series: Series) -> Scope | None:
    """The oldest day or month that is due, unless another node is writing it."""
    now = runtime.clock.now()
    today = runtime.local_day(now - _GRACE)
    with runtime.db.read() as tx:
        state, last_closed = tx.get(ExportSeries, series), closed_through(tx)
    if state is None:
        state = ExportSeries(id=series, next_day=_first_day(runtime, series, today))
        with runtime.db.write() as tx:
            tx.insert(ExportSeries, [state], skip_existing=True)
    scope = Scope(state.next_day, state.next_day if series == "daily" else Month.of(state.next_day).last_day)
    due_through = (last_closed or date.min) if series == "closed" else today - ONE_DAY
    if scope.last_day > due_through:
        return None
    is_free = sa.or_(ExportSeries.c.leased_until.is_(None), ExportSeries.c.leased_until <= now)
    return scope if _update(runtime, series, scope, is_free, leased_until=now + _LEASE) else None


def _first_day(runtime: Runtime, series: Series, today: date) -> date:
    """A new series starts with the latest finished day or month, not with the whole history."""
    if series == "daily":
        return today - ONE_DAY
    months = [Month.of(today.replace(day=1) - ONE_DAY)]
    if series == "closed":
        months += [Month.parse(period.month) for period in list_periods(runtime) if period.status == "open"]
    return min(months).first_day


def _update(
    runtime: Runtime,
    series: Series,
    scope: Scope,
    *where: sa.ColumnElement[bool],
    **values: date | datetime | None,
) -> bool:
    """False if the series has moved past this scope in the meantime."""
    at_scope = (ExportSeries.c.id == series, ExportSeries.c.next_day == scope.first_day)
    with runtime.db.write() as tx:
        return tx.update(ExportSeries, *at_scope, *where, **values) > 0


def _write_files(runtime: Runtime, settings: ExportSettings, series: Series, scope: Scope) -> int:
    files: list[tuple[Report, Format]] = [("settlement", name) for name in settings.formats]
    csv_formats: list[Format] = [name for name in settings.formats if name.startswith("csv")]
    files += [("transactions", name) for name in csv_formats]
    if series == "closed":
        # Only now, since a journal that is imported before the close would miss what arrives later.
        files += [("journal", name) for name in csv_formats or ["csv"]]
    folder = settings.folder / series
    folder.mkdir(parents=True, exist_ok=True)
    for report, file_format in files:
        result = export(
            runtime, report, scope, file_format, language=settings.language if file_format == "xlsx" else "en"
        )
        write_whole(folder / result.filename, result.content)
    return len(files)
