"""A site has six accounts and a test seldom uses two. Looking for work at the rest took most of its time."""

from dataclasses import replace
from functools import cache

import sqlalchemy as sa

from service.jobs import Job, all_jobs
from service.operations.catalog import all_tables


@cache
def _accounts_with_rows():
    tables = [table.name for table in all_tables() if "gateway" in table.c]
    return sa.text(" UNION ".join(f"SELECT gateway FROM {name}" for name in tables))


def jobs_that_may_have_work(runtime):
    """Every job, but an account's are passed over in each round in which no row of any table names it."""
    idle = set(runtime.gateways)

    def in_use():
        with runtime.db.read() as tx:
            return set(tx.execute(_accounts_with_rows()).scalars()) - {None}

    def look_again():
        idle.difference_update(in_use())
        return 0

    def unless_idle(job):
        if job.name == "stranded work":  # that of accounts which are not configured
            return replace(job, run=lambda: job.run() if in_use() - set(runtime.gateways) else 0)
        return replace(job, run=lambda: 0 if job.lane in idle else job.run())

    # With no lane and last in the list, it runs just before the accounts' jobs.
    return [*map(unless_idle, all_jobs(runtime)), Job("accounts in use", look_again)]
