"""Placing and releasing holds, and members to hold."""

from tests.support.members import import_id, import_members, row


def hold(client, **scope):
    return client.post("/v1/holds", note="Looks wrong", **scope)


def release(client, held):
    return client.post(f"/v1/holds/{held['id']}/release", note="It is mended")


def active(site):
    return site.finance.all("/v1/holds", status="active")


def reasons(site):
    return [one["reason"] for one in active(site)]


def numbers(count, first=0):
    return [f"+4791{first + index:06}" for index in range(count)]


def bring(site, count, first=0, options=(), **terms):
    """Imports that many members, who are due on 15 January. Returns the import's id."""
    rows = (row(number, **terms) for number in numbers(count, first))
    return import_id(import_members(site, *rows, options=options))


def charged(site):
    return sorted(booking.msisdn for booking in site.world.books)


def refusal(answer):
    return answer.status_code, answer.json().get("code")
