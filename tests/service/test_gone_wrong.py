import json

from tests.support.holds import active, bring, numbers
from tests.support.manual import Reader
from tests.support.members import charges, live, member
from tests.support.processes import ROOT


def test_the_manuals_steps_give_the_money_back_and_let_the_others_go_on(site):
    reader = Reader(site, (ROOT / "docs" / "gone-wrong.md").read_text("utf-8"))
    reader.variables |= {"KEY": site.finance.key, "IMPORT": bring(site, 3, price="990"), "COUNT": "3"}
    member(site, next_charge_on="2027-01-16")
    site.bill_on("2027-01-15")
    reader.variables["HOLD"] = reader.follow("1.").strip()
    site.bill_on("2027-01-16")
    assert len(json.loads(reader.follow("2.").splitlines()[-1])["data"]) == 3
    assert '"approved":3' in reader.follow("3.")
    assert "to be charged: 1 charge(s) of 99.00 NOK" in reader.follow("4.")
    site.pass_time(1, 3, 15, 60)
    site.bill_on("2027-01-17")
    assert [sum(amount for _, amount in charges(site, one)) for one in numbers(3)] == [0] * 3
    assert (charges(site), len(live(site)), active(site)) == ([("01-17", 9900)], 1, [])
