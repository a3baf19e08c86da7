"""A member who pays 99 kr monthly for Nettavisen, next on the 15th, and the keyword AVIS for the same."""

import re
from datetime import date, timedelta

from sandbox.target365.passwords import CODE
from tests.support.site import NUMBER, merged

PAPER = {"amount": 9900, "description": "Nettavisen", "product_category": 17, "interval": "monthly"}
SHORT_NUMBERS = {"strex": "2002", "link": "2333"}
OTHER = "+4791000001"
HEADINGS = "msisdn,amount,interval,next_charge_on,description,product_category"


def row(msisdn=NUMBER, description="Nettavisen", price="99.00", day="2027-01-15"):
    return f"{msisdn},{price},monthly,{day},{description},17"


def import_members(site, *rows, options=(), headings=HEADINGS):
    """Returns what the command printed."""
    path = site.config_file.with_name("members.csv")
    path.write_text("\n".join([headings, *(rows or [row()])]), "utf-8")
    result = site.command("subscriptions", "import", path, "--merchant", "acme", *options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def import_id(printed):
    return re.search(r"^import: (.+)$", printed, re.MULTILINE)[1]


def member(site, **fields):
    return site.subscribe(**merged(PAPER | {"next_charge_on": "2027-01-15"}, fields))


def bind_paper(site, **fields):
    keyword = PAPER | {"word": "AVIS", "reply": "Velkommen!", "gateway": "link"}
    return site.shop.post("/v1/keywords", **merged(keyword, fields))


def put_plan(site, name="avis", **fields):
    return site.shop.call("PUT", f"/v1/plans/{name}", json=merged(PAPER, fields))


def on_plan(site, plan="avis", **fields):
    return site.shop.post(
        "/v1/subscriptions", **{"plan": plan, "msisdn": NUMBER, "consent": "existing"} | fields
    )


def act(site, subscription, action, **body):
    return site.shop.post(f"/v1/subscriptions/{subscription['id']}/{action}", **body)


def patch(site, subscription, **body):
    return site.shop.call("PATCH", f"/v1/subscriptions/{subscription['id']}", json=body)


def text(site, words, gateway="link", msisdn=NUMBER, **options):
    site.clock.advance(seconds=1)
    site.sandbox.text(msisdn, SHORT_NUMBERS[gateway], words, **options)
    site.pass_time(1, 2, 10)


def sign_up_by_code(site, **fields):
    subscription = site.subscribe(**merged(PAPER | {"consent": "otp"}, fields))
    site.shop.post(f"/v1/payments/{subscription['first_payment_id']}/confirm", code=CODE)
    site.pass_time(2)
    return site.subscription(subscription)


def bill_with_fault(site, day, fault):
    site.world.faults.rates = {fault: 1}
    site.bill_on(day)
    site.world.faults.rates = {}


def link_report(site, payment, code):
    site.call_back("link", json={"refId": payment["id"], "resultCode": code})
    site.settle()


def bill_through(site, last_day):
    """A billing run on each day that has something due."""
    while True:
        days = [
            row["next_charge_on"] or row["cancel_on"] or row["resume_on"]
            for row in site.shop.all("/v1/subscriptions")
        ]
        tomorrow = site.runtime.local_day() + timedelta(1)
        day = max(min(map(date.fromisoformat, filter(None, days)), default=date.max), tomorrow)
        if day > date.fromisoformat(last_day):
            return site.bill_on(last_day)
        site.bill_on(day)


def charges(site, msisdn=NUMBER):
    """What the phone really paid, as (month and day, amount)."""
    return [(f"{one.at:%m-%d}", one.amount) for one in site.world.books if one.msisdn == msisdn]


def reversals(site):
    return sorted((row["status"], row["reason"]) for row in site.shop.all("/v1/reversals"))


def live(site):
    return [row for row in site.shop.all("/v1/subscriptions") if row["status"] != "canceled"]


def history(site, msisdn=NUMBER):
    return site.shop.get(f"/v1/subscribers/{msisdn}/history")["data"]
