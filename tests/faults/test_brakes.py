import time
from collections import Counter

import pytest

from billing.payments.tables import Payment, PaymentStatus
from tests.faults.cluster import open_cluster
from tests.faults.gate import is_charge
from tests.support.members import import_members, row
from tests.support.processes import eventually
from tests.support.site import PAYMENT, at_once

pytestmark = pytest.mark.only_on("postgresql")

MEMBERS = [f"+4791{index:06}" for index in range(300)]
ALL_DAY = {"send_from": "00:00:00", "send_until": "00:00:00"}


def test_a_hold_stops_a_run_on_two_nodes_and_its_release_charges_each_member_once(database_url, tmp_path):
    changes = {"merchants": {"acme": {"renewals": ALL_DAY}}, "gateways": {"strex": {"connections": 4}}}
    with open_cluster(database_url, tmp_path, changes) as cluster:
        site, arrivals, held = cluster.site, [], []

        def answer_slowly(request):
            """Until the release, so that the run would go on far beyond the two seconds."""
            if is_charge(request):
                arrivals.append(time.monotonic())
                time.sleep(0 if held[1:] else 0.3)

        def count(status):
            with site.runtime.db.read() as tx:
                return tx.count(Payment, Payment.c.status == status)

        cluster.start("serve", "serve")
        with cluster.gate.holding(answer_slowly):
            import_members(site, *(row(number, day=site.runtime.local_day()) for number in MEMBERS))
            eventually(lambda: len(arrivals) >= 40, "the run to be under way")
            hold = site.finance.post("/v1/holds", note="The wrong file")
            held.append(time.monotonic())
            time.sleep(4)
            assert max(arrivals) - held[0] <= 2
            assert len(arrivals) < len(MEMBERS) / 2

            held.append(site.finance.post(f"/v1/holds/{hold['id']}/release", note="It was right"))
            eventually(lambda: count(PaymentStatus.BILLED) >= len(MEMBERS), "every member to be billed")
        assert count(PaymentStatus.PENDING) == 0
        assert len(arrivals) == len(MEMBERS)
        assert Counter(booking.msisdn for booking in site.world.books) == Counter(MEMBERS)
        assert {member["status"] for member in site.finance.all("/v1/subscriptions")} == {"active"}
        assert [node.logged("job_failed") for node in cluster.processes.all] == [[], []]


def test_a_number_s_limit_holds_for_requests_that_reach_two_nodes_at_once(database_url, tmp_path):
    with open_cluster(database_url, tmp_path, {"merchants": {"acme": {"limits": {"count": 3}}}}) as cluster:
        cluster.start("serve", "serve")
        site, numbers = cluster.site, MEMBERS[:5]
        authorization = {"Authorization": f"Bearer {site.shop.key}"}

        def pay(number, index):
            # Two accounts, since one's requests on a node share a commit, and so see each other anyway.
            order = PAYMENT | {"msisdn": number, "gateway": ("strex", "link")[index % 2]}
            headers = authorization | {"Idempotency-Key": f"{number}-{index}"}
            answer = cluster.balancer.send("POST", "/v1/payments", json=order, headers=headers)
            return answer.status_code, "number_limit" in answer.text

        for number in numbers:
            answers = at_once(16, lambda index, number=number: pay(number, index))
            assert Counter(answers) == {(201, False): 3, (409, True): 13}
        assert Counter(one["msisdn"] for one in site.finance.all("/v1/payments")) == dict.fromkeys(numbers, 3)
