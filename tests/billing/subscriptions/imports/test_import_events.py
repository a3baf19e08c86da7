from tests.support.members import HEADINGS, import_members, member, row, text


def test_each_members_event_says_what_its_subscription_does(site):
    member(site, msisdn="+4791000000", next_charge_on="2027-03-01")
    text(site, "STOPP", msisdn="+4791000000")
    terms = [("99.00", "2027-01-15")] * 3 + [
        ("99.00", "2027-01-20"),
        ("50.00", "2027-01-15"),
        ("99.00", "2027-01-05"),
    ]
    rows = [
        row(f"+479100000{at}", price=price, day=day) + ",2027-01-11 10:00:10"
        for at, (price, day) in enumerate(terms)
    ]
    import_members(site, *rows, headings=f"{HEADINGS},consented_at")
    live = site.shop.all("/v1/subscriptions", status="active")
    events = {
        one["object_id"]: one["data"] for one in site.shop.all("/v1/events", type="subscription.active")
    }
    assert [events[one["id"]] for one in live] == live
    assert (len(live), len({(one["next_charge_on"], one["next_amount"]) for one in live})) == (6, 4)
