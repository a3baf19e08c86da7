"""The finance department. It knows what the vendors' statements say, and nothing else of their books."""

import csv
import io
from datetime import timedelta

from sandbox.statements import statement_csv
from tests.simulation.scene import VENDORS


class Finance:
    def __init__(self, scene):
        self.refunds_by_hand = []
        """The bank's books: the payment's id for each refund."""
        self.closed_months = {}
        """The reports on each month, as they read when it was closed."""
        self._scene, self._api = scene, scene.finance
        self._on_statements = set()
        self._next_day = scene.site.runtime.local_day()

    def work(self):
        if self.import_statements():
            self.decide_cases()
        self.work_off_reversals()

    def import_statements(self):
        """False while a crashed import is in the way. Each runs up to now, so the next one overlaps it."""
        today = self._scene.site.runtime.local_day()
        for gateway, vendor in VENDORS.items():
            content = statement_csv(self._scene.world, vendor, self._next_day, today)
            _headings, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig")), delimiter=";")
            self._on_statements.update(row[0] for row in rows)
            upload = {"params": {"gateway": gateway}, "data": content, "refusals": (409,)}
            if rows and not self._api.send("POST", "/v1/statements", **upload):
                return False
        self._next_day = today
        return True

    def decide_cases(self):
        for case in self._api.all("/v1/cases", status="open"):
            decision = {}
            if case["kind"] in ("billing_unknown", "conflicting_evidence", "delivered_not_billed"):
                decision["outcome"] = "billed" if case["payment_id"] in self._on_statements else "not_billed"
            self._api.post(
                f"/v1/cases/{case['id']}/resolve", refusals=(409,), note="By the statement", **decision
            )

    def work_off_reversals(self):
        for reversal in self._api.all("/v1/reversals", status="proposed"):
            waives = reversal["reason"] == "billed_not_delivered" and self._scene.chance.random() < 0.2
            self._api.post(
                f"/v1/reversals/{reversal['id']}/{'dismiss' if waives else 'approve'}", refusals=(409,)
            )
        for reversal in self._api.all("/v1/reversals", status="manual"):
            self.refunds_by_hand.append(reversal["payment_id"])
            self._api.post(
                f"/v1/reversals/{reversal['id']}/complete", reference=f"bank-{len(self.refunds_by_hand)}"
            )

    def close_last_month(self):
        last_day = self._scene.site.runtime.local_day().replace(day=1) - timedelta(days=1)
        if last_day not in self.closed_months:
            self._api.post(f"/v1/periods/{last_day:%Y-%m}/close")
            self.closed_months[last_day] = reports_on_month(self._api, last_day)


def reports_on_month(api, last_day):
    days = {"from": last_day.replace(day=1), "to": last_day}
    return {report: fetch_report(api, report, days) for report in ("settlement", "transactions", "journal")}


def fetch_report(api, report, days):
    return api.request("GET", f"/v1/reports/{report}", params=days).content.decode("utf-8-sig")
