"""Keeps databases made by this version, and what it answered from them: python -m tests.releases.keep

Run it once for each release that changes the schema. What an earlier release kept is never made again.
"""

import gzip
import json
import sqlite3
import subprocess
import tempfile
import tomllib
from contextlib import closing
from pathlib import Path

from billing.subscriptions.stops_file import stops_file
from billing.subscriptions.tables import Installation
from tests.support import postgresql
from tests.support.books import unanswered, unknown, with_fees
from tests.support.databases import Databases
from tests.support.keywords import bind
from tests.support.members import text
from tests.support.moving import adopted, theirs
from tests.support.populated import populate
from tests.support.processes import ROOT
from tests.support.site import NUMBER, PAYMENT, open_site

SETTINGS = with_fees({"percent": 5}) | {"journal": {"deferred_revenue": "2970"}}
STOPPED = "+4791000002"
_LISTS = (
    *("payments", "reversals", "cases", "subscriptions", "billing-runs", "keywords", "one-click-configs"),
    *("messages", "events", "statements", "payouts", "adjustments", "decisions", "subscription-imports"),
    *("plans", "plans/avis/prices", "periods/2027-01", "holds", "payouts/questions"),
    *(f"subscribers/{msisdn}/history" for msisdn in (NUMBER, STOPPED)),
)


def fill(site):
    populate(site)
    site.shop.call("POST", "/v1/payments", key="kept", json=PAYMENT | {"metadata": {"navn": "Blåbær"}})
    site.sandbox.text("+358401234567", "16299", "HEI")
    text(site, "STOPP", msisdn=STOPPED)
    unknown(site)
    gift = bind(site, gateway="link", amounts=[5000], failure_reply="Beklager", campaign="TV")
    text(site, "GI 50", msisdn="+4791000003")
    site.shop.call("PATCH", f"/v1/keywords/{gift['id']}", json={"enabled": False})
    site.shop.post(f"/v1/payments/{site.pay(method='otp', msisdn='+4791000004')['id']}/cancel")
    adopted(site, theirs(msisdn="+4791000005"))
    site.bill_on("2027-02-02")
    site.finance.post("/v1/periods/2027-01/close", note="January is done")
    waiting = unanswered(site)
    site.call_back("link", json={"refId": waiting["id"], "resultCode": 1001})
    return waiting["id"]


def answers(site):
    paths = [f"/v1/{kind}" for kind in _LISTS]
    paths += [f"/v1/payments/{row['id']}/evidence" for row in site.finance.all("/v1/payments")]
    paths += [f"/v1/statements/{row['id']}/lines" for row in site.finance.all("/v1/statements")]
    paths += [f"/v1/reports/{name}?from=2027-01-01&to=2027-01-31" for name in ("settlement", "revenue")]
    return {path: site.finance.get(path) for path in paths}


def contents(site, scratch):
    with site.runtime.db.write() as tx:  # the test listens on another port, and must not be held as a copy
        tx.update(Installation, public_url=None)
    if site.runtime.db.path is None:
        program, url = postgresql.programs() / "pg_dump", site.runtime.settings.database_url
        dump = subprocess.check_output([program, "--inserts", "--no-owner", url])
        return b"\n".join(line for line in dump.splitlines() if not line.startswith((b"\\", b"--")))
    with closing(sqlite3.connect(site.runtime.db.path)) as connection:
        connection.execute("VACUUM INTO ?", [str(scratch / "kept.db")])
    return (scratch / "kept.db").read_bytes()


def main():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    folder = Path(__file__).with_name(version)
    folder.mkdir()
    with tempfile.TemporaryDirectory() as name, Databases(Path(name)) as databases:
        for kind in ("sqlite", "postgresql"):
            with databases.fresh(kind) as url, open_site(url, Path(name), SETTINGS) as site:
                kept = {"reported_payment": fill(site), "answers": answers(site), "at": str(site.clock.now())}
                kept |= {"merchant_key": site.shop.key, "finance_key": site.finance.key, "stopped": STOPPED}
                if stops := stops_file(site.runtime):
                    kept["stops_file"] = stops.read_text("utf-8")
                (folder / f"{kind}.json.gz").write_bytes(gzip.compress(json.dumps(kept).encode()))
                (folder / f"{kind}.gz").write_bytes(gzip.compress(contents(site, Path(name))))


if __name__ == "__main__":
    main()
