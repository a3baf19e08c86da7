"""An observed January in which the other system gets each outcome once."""

from tests.support.books import go_to
from tests.support.members import import_members, row
from tests.support.moving import adopted, observing, theirs

AGREES, CHEAPER, MISSED, STOPPED = (f"+479100000{last}" for last in "1234")


def observed_month(start, description="Nettavisen"):
    site = start(observing("2027-03-01"))
    members = (row(number, description) for number in (AGREES, CHEAPER, MISSED, STOPPED))
    import_members(site, *members, options=["--gateway", "strex"])
    go_to(site, 2027, 1, 12, 9)
    site.shop.post(f"/v1/subscribers/{STOPPED}/stop")
    go_to(site, 2027, 1, 20, 9)
    adopted(
        site,
        theirs("old-1", "2027-01-15", msisdn=AGREES),
        theirs("old-2", "2027-01-15", msisdn=CHEAPER, amount=7900),
        theirs("old-4", "2027-01-15", msisdn=STOPPED),
    )
    return site
