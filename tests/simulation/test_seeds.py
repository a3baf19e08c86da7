"""Whole runs. `simulate` audits each; these tests add that there was something to audit."""

import os
import subprocess
import sys

import pytest

from sandbox.faults import Fault
from tests.simulation.brakes import SCOPES
from tests.simulation.process import Mishap
from tests.simulation.run import simulate

PAYMENTS = 300
EXERCISED = {
    "payments": {"billed", "failed", "reversed"},
    "charges": {
        *("strex direct", "strex premium_sms", "strex otp", "strex one_click"),
        *("link direct", "link premium_sms", "steam premium_sms"),
    },
    "renewals": {"billed", "failed"},
    "subscriptions": {"existing", "otp", "sms", "keyword", "one_click"},
    "cancellations": {"stopped", "import_undone"},
    "stops": {"plain", "polite", "named", "late"},
    "prices paid": {"as agreed", "introductory", "lowered"},
    "price changes": {"up", "down"},
    "upkeep": {"erasures", "restores"},
    "put back": {"backup", "snapshot"},
    "holds": set(SCOPES),
    "mistakes braked": {"wrong setting", "wrong clock"},
    "renewals held": {"waited"},
    "mistakes undone": {"statement", "member file"},
    "checkouts canceled": {"pending", "in mid-call", "on a page"},
    "after a cancel": {"failed", "reversed"},
    "reversals": {"requested", "payment_canceled"},
    "refunds": {"by gateway", "by hand"},
    "cases": {"billing_unknown"},
    "statements": {"strex", "link", "steam"},
    "closed months": {"2027-02"},
    "faults": {Fault.LOST_REQUEST, Fault.LOST_REPLY, Fault.LOST_REPORT, Fault.DOUBLED_REPORT},
}


def assert_eventful(run):
    figures = run.figures()
    missed = {name: kinds - set(+figures[name]) for name, kinds in EXERCISED.items()}
    assert not any(missed.values()), missed
    assert figures["payments"].total() >= PAYMENTS
    assert figures["second sign-ups"].total() > 10
    assert figures["returns"]
    assert figures["renewals paid"]["as scheduled"] > figures["renewals paid"]["excused"]
    assert len(figures["spells"]) >= 4
    assert {Mishap.CRASH, Mishap.DATABASE_LOST} <= {mishap for mishap, _ in run.scene.process.mishaps}


@pytest.mark.only_on("postgresql")
def test_a_faulty_run_ends_with_the_report_equal_to_the_books(database_url, tmp_path):
    assert_eventful(simulate(database_url, tmp_path, 4, PAYMENTS))


@pytest.mark.only_on("sqlite")
def test_a_faulty_run_over_real_http_ends_the_same_way(database_url, tmp_path):
    assert_eventful(simulate(database_url, tmp_path, 6, PAYMENTS, real_http=True))


@pytest.mark.only_on("sqlite")
def test_a_seed_repeats_exactly_from_the_command_line(database_url, tmp_path, pytestconfig):
    run = simulate(database_url, tmp_path, 3, 60)
    assert run.figures()["upkeep"]["restores"]
    again = subprocess.run(
        [sys.executable, "-m", "tests.simulation", "--seed", "3", "--payments", "60"],
        cwd=pytestconfig.rootpath,
        env=os.environ | {"PYTHONHASHSEED": "random"},  # so that the order of a set would show
        capture_output=True,
        text=True,
    )
    assert f"fingerprint: {run.fingerprint()}\n" in again.stdout, again.stderr
