"""A hold in the middle of a billing run on two nodes: how long new calls go on reaching the gateway."""

import asyncio
import multiprocessing
import os
import socket
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from benchmarks import servers, stand_in
from benchmarks.billing_runs import subscribe
from benchmarks.measuring import apart, expect
from benchmarks.results import Result
from benchmarks.sites import Sites
from billing.subscriptions.holds import Holder, HoldRequest, release_hold, request_hold

_TARGET_SECONDS = 2
_QUIET_SECONDS = 12
"""Longer than the billing job's turn, so that a run which starts again is seen."""
_PATIENCE_SECONDS = 300
_CALLS, _LAST_AT = range(2)
_BY = Holder("benchmark")


def run(sites: Sites, scale: float) -> Iterator[Result]:
    count = max(5000, round(50_000 * scale))  # a smaller run is over before it can be held
    seen = multiprocessing.get_context("spawn").RawArray("d", 2)
    with stand_in.serving(_serve, seen) as url, sites.new(url) as site, closing(site.open()) as runtime:
        apart(subscribe, site, count)
        # Both nodes are up before the first call, however long either takes to start.
        gate = request_hold(runtime, HoldRequest(note="Not yet"), _BY)
        with servers.service(site, scheduler=True), servers.service(site, scheduler=True):
            release_hold(runtime, gate, "Go", _BY)
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while seen[_CALLS] < count * 0.11:  # not at the end of a batch
                expect("a run under way", time.monotonic() < deadline, True)
                time.sleep(0.01)
            request_hold(runtime, HoldRequest(note="Stop"), _BY)
            held_at, before, load = time.monotonic(), seen[_CALLS], os.getloadavg()[0]
            while time.monotonic() < max(held_at, seen[_LAST_AT]) + _QUIET_SECONDS:
                time.sleep(0.1)
    expect("members left to charge", seen[_CALLS] < count, True)
    yield Result(
        f"Hold a run of {count:,}, two nodes",
        max(0, seen[_LAST_AT] - held_at),
        _TARGET_SECONDS,
        "s",
        at_most=1,
        note=f"the baseline is the {_TARGET_SECONDS} s that are promised. {before:,.0f} calls came before "
        f"the hold, and {seen[_CALLS] - before:,.0f} after it. The load was {load:.1f}.",
        is_promise=True,
    )


class _Counting(stand_in.Connection):
    def __init__(self, seen: Any) -> None:
        super().__init__(0)
        self._seen = seen

    def data_received(self, data: bytes) -> None:
        if data.startswith(b"POST "):  # polls go on under a hold
            self._seen[_CALLS] += 1
            self._seen[_LAST_AT] = time.monotonic()
        super().data_received(data)


def _serve(listener: socket.socket, seen: Any) -> None:
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        runner.run(loop.create_server(lambda: _Counting(seen), sock=listener))
        loop.run_forever()
