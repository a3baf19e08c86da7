"""What a full database costs: reports, exports, and the everyday reads that must not slow down."""

import itertools
import random
import re
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any, cast

import sqlalchemy as sa

from benchmarks import access, history, members, samples, statements
from benchmarks.measuring import Work, apart, expect, measure, median_of_turns, medians_in_turn, peak_mb
from benchmarks.results import MEMORY_LIMIT_MB, Result
from benchmarks.sites import Site, Sites
from billing.keys.access import create_key
from billing.keys.tables import Role
from billing.payments.tables import Payment
from reports.exports import Format, Report, export
from reports.scope import Scope
from reports.settlement import build_settlement
from reports.workbook import sheets
from service import jobs
from service.app import create_app

_MONTH = Scope(samples.START.date(), history.END.date())
_GROUP_BY = sa.text(
    "SELECT day, merchant, gateway, operator, business_model, service_code, currency, kind, "
    "sum(amount) AS amount, count(*) FROM ledger_entries GROUP BY 1, 2, 3, 4, 5, 6, 7, 8"
)
_DETAILS: dict[Format, Report] = {"csv": "transactions", "xlsx": "settlement"}


def run(sites: Sites, scale: float) -> Iterator[Result]:
    yield members.run(sites, scale)
    yield access.run(sites, scale)
    # 5% fail, and a million billed payments are wanted.
    count = max(1, round(106 * scale)) * history.BATCH
    with sites.new() as small, sites.new() as large:
        with ThreadPoolExecutor() as both:
            list(both.map(partial(apart, history.fill), (small, large), (count, 10 * count)))
        yield from statements.run(large)
        yield apart(_settlement, large)
        for file_format in _DETAILS:
            yield _detail(small, large, file_format)
        if sheets.has_fast_library():
            yield _libraries(small)
        yield from apart(_everyday_reads, small, large)


def _settlement(site: Site) -> Result:
    with closing(site.open(history.END)) as runtime:

        def group_by() -> int:
            with runtime.db.read() as tx:
                return sum(int(row.amount) for row in tx.execute(_GROUP_BY))

        expect("gross", build_settlement(runtime, _MONTH).totals[0].gross, group_by())
        ours, theirs = medians_in_turn([partial(build_settlement, runtime, _MONTH), group_by], 3)
    return Result("Settlement totals", ours, theirs, "ms", at_most=1.5, peak_mb=peak_mb())


def _detail(small: Site, large: Site, file_format: Format) -> Result:
    """The short job runs twice before the long one and twice after, since a machine's speed drifts."""
    runs = [measure(_export, site, file_format) for site in (small, small, large, small, small)]
    peak, many = max(run.peak_mb for run in runs), runs.pop(2).seconds
    few = statistics.mean(run.seconds for run in runs)
    job = f"{file_format.upper()} detail, at 10 times the size"
    return Result(job, many, few, "s", None, 12, peak, MEMORY_LIMIT_MB)


def _libraries(site: Site) -> Result:
    turns = partial(measure, _export, site, "xlsx"), partial(measure, _portable_workbook, site)
    fast, portable = median_of_turns(turns)
    job = "XLSX detail at a tenth of the size, beside XlsxWriter"
    return Result(job, fast.seconds, portable.seconds, "s", at_most=0.5, peak_mb=fast.peak_mb)


def _portable_workbook(site: Site) -> Work:
    sheets.has_fast_library = lambda: False  # in this job's own process
    return _export(site, "xlsx")


def _export(site: Site, file_format: Format) -> Work:
    # A baseline brings pyarrow, which pandas would load. The service is installed without it.
    expect("pyarrow loaded", "pyarrow" in sys.modules, False)
    sys.modules["pyarrow"] = cast(Any, None)
    content = export(site.open(history.END), _DETAILS[file_format], _MONTH, file_format).content
    return lambda: sum(map(len, content))


def _everyday_reads(small: Site, large: Site) -> list[Result]:
    few, many = _reads(small), _reads(large)
    times = {job: medians_in_turn([many[job], few[job]], 200) for job in few}
    return [Result(f"{job}, at 10 times the size", *pair, "ms", at_most=1.3) for job, pair in times.items()]


def _reads(site: Site) -> dict[str, Work]:
    runtime = site.open(history.END)
    key, client = create_key(runtime, Role.FINANCE), create_app(runtime).test_client()
    with runtime.db.read() as tx:
        some = random.Random(1).sample(tx.execute(sa.select(Payment.c.id)).scalars().all(), 500)
    ids = itertools.cycle(some)

    token = re.findall(r'name="csrf_token" value="(\w+)"', client.get("/sign-in").text)[0]
    client.post("/sign-in", data={"key": key, "csrf_token": token})

    def get(path: str) -> None:
        expect(path, client.get(path, headers={"Authorization": f"Bearer {key}"}).status_code, 200)

    return {
        "Idle reconciler pass": lambda: expect("work found", jobs.reconcile(runtime).total(), 0),
        "One payment": lambda: get(f"/v1/payments/{next(ids)}"),
        "A list page": partial(get, "/v1/payments?status=billed"),
        "The console's overview": partial(get, "/"),
    }
