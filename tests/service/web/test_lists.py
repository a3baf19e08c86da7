import pytest
import sqlalchemy as sa

from service.app import create_app
from tests.support.books import go_to
from tests.support.populated import populate


def test_from_and_to_are_local_days_and_both_are_included(site):
    made = {}
    for day, utc in {11: (11, 22, 59), 12: (11, 23), 13: (13, 22, 59), 14: (13, 23)}.items():
        go_to(site, 2027, 1, *utc)
        made[day] = site.pay()["id"]

    def listed(**days):
        return [payment["id"] for payment in site.shop.all("/v1/payments", **days)]

    assert listed(**{"from": "2027-01-12", "to": "2027-01-13"}) == [made[13], made[12]]
    assert (listed(to="2027-01-11"), listed(**{"from": "2027-01-14"})) == ([made[11]], [made[14]])
    for query in ("from=2027-01-12&to=2027-01-11", "to=9999-12-31", "to=yesterday"):
        assert site.shop.request("GET", f"/v1/payments?{query}").json()["errors"][0]["field"] == "to"


def test_every_paged_list_takes_them(site):
    ids, filled = populate(site), 0
    for path, operations in create_app(site.runtime).spec["paths"].items():
        if "cursor" in [parameter["name"] for parameter in operations.get("get", {}).get("parameters", [])]:
            everything = site.finance.all(path.format(**ids))
            assert site.finance.all(path.format(**ids), to="2026-12-31") == [], path
            dated = [row for row in everything if row.get("day", True)]
            assert site.finance.all(path.format(**ids), **{"from": "2027-01-11"}) == dated, path
            filled += bool(everything)
    assert filled > 12


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("path", "name", "status"),
    [
        ("payments", "msisdn", "billed"),
        ("payments", "reference", "billed"),
        ("payments", "subscription_id", "billed"),
        ("subscriptions", "msisdn", "active"),
        ("subscriptions", "reference", "active"),
        ("messages", "msisdn", "delivered"),
        ("events", "object_id", None),
        ("cases", "payment_id", "open"),
        ("reversals", "payment_id", "proposed"),
    ],
)
def test_a_list_of_one_subscribers_rows_reads_no_others(site, path, name, status):
    plans = []

    def explain(_connection, cursor, statement, parameters, *_):
        plans.extend(row[3] for row in cursor.execute(f"EXPLAIN QUERY PLAN {statement}", parameters))

    sa.event.listen(site.runtime.db.engine, "before_cursor_execute", explain)
    for caller in (site.finance,) if path == "cases" else (site.shop, site.finance):
        for also in (None, status):
            plans.clear()
            assert caller.all(f"/v1/{path}", status=also, **{name: "+4798079008"}) == []
            assert f"({name}=?" in next(plan for plan in plans if f" {path} " in plan)
