import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from billing.errors import DatabaseUnavailable
from billing.store.group_commit import GroupCommit
from tests.support.processes import eventually


def behind_a_commit(items, commit):
    """Joins each item while another commit is under way, and returns their futures."""
    commits, under_way, go_on = GroupCommit(), threading.Event(), threading.Event()
    with ThreadPoolExecutor(len(items) + 1) as threads:
        threads.submit(commits.join, "first", lambda _: (under_way.set(), go_on.wait()))
        under_way.wait()
        futures = [threads.submit(commits.join, item, commit) for item in items]
        try:
            eventually(lambda: len(commits._gathering.items) == len(items), "all to join")
            assert not any(future.done() for future in futures)
        finally:
            go_on.set()
    return futures


def test_writes_that_wait_share_one_commit():
    assert [future.result() for future in behind_a_commit([1, 2, 3], sorted)] == [[1, 2, 3]] * 3


@pytest.mark.parametrize("error", [DatabaseUnavailable("the disk is full"), ZeroDivisionError()])
def test_nobody_in_a_failed_commit_is_told_that_it_is_stored(error):
    def fail(_items):
        raise error

    raised = [future.exception() for future in behind_a_commit([1, 2, 3], fail)]
    raised.remove(error)
    assert [type(other) for other in raised] == [DatabaseUnavailable] * 2


def test_a_commit_waits_for_company_only_after_one_that_had_some():
    commits, leads, waits = GroupCommit(wait_seconds=60), [], []
    with mock.patch("billing.store.group_commit.time", sleep=waits.append):
        for size in (1, 2, 1, 1):
            outcomes = [commits.hand_in(item, len, leads.append) for item in range(size)]
            leads.pop()()
            assert [outcome.result() for outcome in outcomes] == [size] * size
    assert waits == [0, 0, 60, 0]
