import threading
from concurrent.futures import ThreadPoolExecutor

from billing.keys.access import create_key, find_key, revoke_key
from billing.keys.tables import Role
from tests.support.processes import eventually


def test_those_who_share_a_query_each_get_their_own_key_as_it_is_by_then(site):
    runtime, under_way, go_on = site.runtime, threading.Event(), threading.Event()
    acme, rival, revoked = (create_key(runtime, Role.MERCHANT, name) for name in ("acme", "rival", "acme"))
    asked = [acme, rival, revoked, acme[:-1], acme]
    with ThreadPoolExecutor(len(asked) + 1) as threads:
        threads.submit(runtime.key_lookups.join, "first", lambda _: (under_way.set(), go_on.wait()))
        under_way.wait()
        try:
            futures = [threads.submit(find_key, runtime, key) for key in asked]
            eventually(lambda: len(runtime.key_lookups._gathering.items) == len(asked), "all to join")
            revoke_key(runtime, revoked)
        finally:
            go_on.set()
    found = [key and key.merchant for key in (future.result() for future in futures)]
    assert found == ["acme", "rival", None, None, "acme"]
