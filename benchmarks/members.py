"""A member import, beside a bare loop that stores the same three rows for each member, and checks nothing."""

import csv
import hashlib
import json
import random
import uuid
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any

from benchmarks import samples
from benchmarks.measuring import Measured, Work, expect, measure, median_of_turns
from benchmarks.results import Result
from benchmarks.sites import ACCOUNT, Site, Sites
from billing.subscriptions.imports.batches import ImportOptions
from billing.subscriptions.imports.members import Importer
from billing.subscriptions.tables import ConsentEvent, Subscription
from billing.tabular.columns import Hints
from billing.webhooks.tables import Event

_FILE = "members.csv"
_TABLES = (Subscription, ConsentEvent, Event)
_A_COMMIT = 1000
_TARGET = 1.1
"""A third of release 0.1.0, which takes 2.9 to 3.6 times as long as the bare loop."""


def run(sites: Sites, scale: float) -> Result:
    count = max(100, round(200_000 * scale))
    ours, bare = median_of_turns([partial(_turn, sites, count, job) for job in (_import, _bare_loop)])
    return Result(f"Import {count:,} members", ours.seconds, bare.seconds, "s", None, _TARGET, ours.peak_mb)


def _turn(sites: Sites, count: int, job: Callable[[Site], Work]) -> Measured:
    with sites.new() as site:
        _write_file(site, count)
        measured = measure(job, site)
        with closing(site.open()) as runtime, runtime.db.read() as tx:
            expect("subscriptions, consents and events", set(map(tx.count, _TABLES)), {count})
    return measured


def _write_file(site: Site, count: int) -> None:
    chance = random.Random(1)
    with (site.folder / _FILE).open("w") as file:
        file.write("reference,msisdn,amount,interval,description,product_category,next_charge_on\n")
        for member, number in enumerate(chance.sample(range(91_000_000, 98_000_000), count), 100_000):
            amount = chance.choice((50, 100, 150, 200, 300))
            day = datetime.now(UTC).date() + timedelta(days=chance.randint(2, 29))
            file.write(f"M{member},{number},{amount},monthly,Medlemskap,17,{day}\n")


def _import(site: Site) -> Work:
    runtime, options = site.open(), ImportOptions("acme", ACCOUNT, None, _FILE, "benchmark")

    def work() -> int:
        with (site.folder / _FILE).open("rb") as file:
            return Importer(runtime, file, Hints(), options).run().new

    return work


def _bare_loop(site: Site) -> Work:
    database = site.open().db

    def work() -> None:
        with (site.folder / _FILE).open() as file:
            members = enumerate(csv.DictReader(file))
            while batch := [_bare_rows(*member) for member in islice(members, _A_COMMIT)]:
                with database.write() as tx:
                    for model, rows in zip(_TABLES, zip(*batch, strict=True), strict=True):
                        tx.execute(model.table.insert(), rows)

    return work


def _bare_rows(place: int, member: dict[str, str]) -> tuple[dict[str, Any], ...]:
    """The ids rise, as ours do, since random ones are slower to index."""
    id_, now, day = str(uuid.UUID(int=place)), samples.START, date.fromisoformat(member["next_charge_on"])
    msisdn, amount = f"+47{member['msisdn']}", int(member["amount"]) * 100
    terms = {name: member[name] for name in ("reference", "description", "interval")}
    terms |= {"merchant": "acme", "amount": amount}
    subscription = terms | {"id": id_, "gateway": ACCOUNT, "currency": "NOK", "msisdn": msisdn}
    subscription |= {"method": "direct", "consent": "existing", "status": "active", "created_at": now}
    subscription |= {
        "anchor": day,
        "next_period": day,
        "remind_on": day,
        "due_at": now,
    }
    consent = terms | {"kind": "consent", "subscription_id": id_, "at": now, "recorded_at": now}
    consent |= {"digest": hashlib.sha256(msisdn.encode()).hexdigest()[:32], "first_day": day}
    event = {"id": id_, "merchant": "acme", "type": "subscription.active", "object_id": id_}
    return subscription, consent, event | {"created_at": now, "data": json.dumps(subscription, default=str)}
