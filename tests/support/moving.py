"""Charges that another system has made, told by the API or by a statement."""

from tests.support.site import NUMBER, merged
from tests.support.statements import imported, line


def observing(until, *accounts, **more):
    return {"gateways": {name: {"observe_until": until} | more for name in accounts or ["strex"]}}


def telling(site, ref="old-1", key=None, **fields):
    body = {"method": "external", "gateway_ref": ref, "msisdn": NUMBER, "amount": 9900, "description": "Avis"}
    return site.shop.request("POST", "/v1/payments", key=key, json=merged(body, fields))


def told(site, ref="old-1", **fields):
    answer = telling(site, ref, **fields)
    assert answer.status_code == 201, answer.text
    return answer.json()


def theirs(ref="old-1", day="2027-01-11", **cells):
    return line(id=ref, date=day, **{"amount": 9900, "msisdn": NUMBER} | cells)


def adopted(site, *lines, **options):
    return imported(site, *lines, adopt="true", **options)


def external(site, **filters):
    """Oldest first."""
    rows = [row for row in site.finance.all("/v1/payments", **filters) if row["method"] == "external"]
    return sorted(rows, key=lambda row: (row["created_at"], row["gateway_ref"] or ""))
