"""Whether this node's clock can be trusted with a billing day or a month's end."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.errors import Conflict
from billing.gateways.protocol import AnyGateway
from billing.runtime import Runtime
from billing.sentences import say


def wrong_clock(runtime: Runtime, asking: Sequence[AnyGateway] = ()) -> str | None:
    """Why it cannot, or None. Those in `asking` are asked for the time, unless they have just agreed."""
    if not runtime.settings.max_clock_skew_minutes:
        return None
    silent = [
        one for one in asking if not one.http.has_answered_lately or _skew(runtime, one.http.their_time)
    ]
    if silent:
        with ThreadPoolExecutor(len(silent)) as pool:
            list(pool.map(lambda gateway: gateway.http.ask_for_time(), silent))
    for witness, theirs in _witnesses(runtime, asking):
        if skew := _skew(runtime, theirs):
            minutes = round(abs(skew) / timedelta(minutes=1))
            how_far = (
                say("{count} days", count=minutes // 1440)
                if minutes >= 2880
                else say("{count} minutes", count=minutes)
            )
            way = say("ahead of") if skew > timedelta(0) else say("behind")
            return say(
                "this machine's clock is {far} {way} {witness}'s", far=how_far, way=way, witness=witness
            )
    return None


def _witnesses(runtime: Runtime, asking: Sequence[AnyGateway]) -> Iterator[tuple[str, datetime | None]]:
    """Where those that were asked give no time, any other that has given one lately is heard."""
    if runtime.db.path is None:
        with runtime.db.read() as tx:
            yield say("the database"), tx.execute(sa.select(sa.func.clock_timestamp())).scalar_one()
    heard = [one for one in asking if one.http.their_time]
    for gateway in heard or (one for one in runtime.gateways.values() if one.http.has_answered_lately):
        yield gateway.name, gateway.http.their_time


def _skew(runtime: Runtime, theirs: datetime | None) -> timedelta | None:
    """None unless it is too great."""
    skew = runtime.clock.now() - theirs if theirs else timedelta(0)
    return skew if abs(skew) > timedelta(minutes=runtime.settings.max_clock_skew_minutes) else None


def require_right_clock(runtime: Runtime, asking: Sequence[AnyGateway]) -> None:
    if why := wrong_clock(runtime, asking):
        raise Conflict(
            "wrong_clock",
            say("{sentence}; set the clock right, or raise max_clock_skew_minutes", sentence=why),
        )
