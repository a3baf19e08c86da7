import pytest

from sandbox.subscribers import Fate
from sandbox.switches import Switch
from service.gateway_check.assumptions import ASSUMPTIONS
from tests.support.processes import free_port
from tests.support.site import NUMBER, number_with
from tests.support.switches import ACCOUNT_OF

pytestmark = pytest.mark.only_on("sqlite")
FINN = "+358401234567"
TRIED = {Switch(item.switch): item for group in ASSUMPTIONS.values() for item in group}


def check(site, name, *arguments, msisdn=None, answer="y"):
    """The sandbox works while the command waits."""
    wait_until = site.clock.wait_until
    site.clock.wait_until = lambda moment: (wait_until(moment), site.sandbox.tick())
    site.sandbox.steam.joined[FINN] = site.clock.now().replace(year=2026)
    msisdn = msisdn or (FINN if name == "steam" else NUMBER)
    return site.command("gateways", "check", name, "--msisdn", msisdn, "--wait", 4, *arguments, input=answer)


def lines(result, word):
    return [line[9:] for line in result.stdout.splitlines() if line.startswith(word)]


def moved(site):
    return [booking.amount for booking in site.world.books]


@pytest.mark.only_on("sqlite", "postgresql")
def test_target365_is_charged_once_though_the_id_is_repeated_and_is_paid_back(site):
    result = check(site, "strex")
    assert (result.exit_code, len(lines(result, "held"))) == (0, len(ASSUMPTIONS["target365"])), result.output
    assert "charge 1.00 NOK, repeat its id if that is safe, and reverse it" in result.stderr
    assert "Repeating the payment's id" in result.stderr
    assert (moved(site), site.totals()["net"]) == ([100, -100], 0)
    assert site.open_cases() == site.ledger_problems() == []


@pytest.mark.parametrize("name", ["link", "steam"])
def test_a_gateway_that_would_charge_a_repeat_gets_none_and_the_refund_is_left_to_the_user(site, name):
    result = check(site, name, "--amount", 50)
    assert (result.exit_code, moved(site), lines(result, "untried")) == (0, [50], []), result.output
    (reversal,) = site.finance.all("/v1/reversals", status="manual")
    assert f"{reversal['id']} is manual: refund it by hand" in result.stdout


@pytest.mark.parametrize("name", ["nth", "nrs"])
def test_a_gateway_for_messages_gets_only_messages(site, name):
    result = check(site, name)
    assert (result.exit_code, moved(site), len(site.texts_to())) == (0, [], 2), result.output


def test_nothing_is_sent_without_a_yes(site):
    assert check(site, "strex", answer="n").exit_code == check(site, "strex", answer="").exit_code == 1
    assert (site.texts_to(), site.finance.all("/v1/payments")) == ([], [])


@pytest.mark.parametrize(
    ("name", "arguments", "msisdn", "problem"),
    [
        ("nope", [], NUMBER, "one of the configured gateways"),
        ("strex", [], FINN, "cannot charge this country's numbers"),
        ("strex", ["--amount", 0], NUMBER, "amount"),
        ("link", ["--product-category", "NOPE"], NUMBER, "product_category"),
    ],
)
def test_a_mistake_is_told_before_the_question(site, name, arguments, msisdn, problem):
    result = check(site, name, *arguments, msisdn=msisdn)
    assert (result.exit_code, problem in result.output, "Go on?" in result.output) == (1, True, False)


def test_a_wrong_public_url_is_named_and_nothing_is_charged(start):
    site = start({"public_url": f"http://127.0.0.1:{free_port()}"})
    result = check(site, "link", "--yes", answer="")
    assert (result.exit_code, moved(site)) == (1, [])
    assert any(line.startswith("reports") and "public_url" in line for line in lines(result, "problem"))


def test_a_wrong_key_ends_it_at_once(start):
    site = start({"gateways": {"strex": {"api_key": "wrong"}}})
    assert lines(check(site, "strex"), "problem") == ["account: the vendor refuses the credentials"]


def test_a_declined_charge_gives_its_reason(site):
    (problem,) = lines(check(site, "link", msisdn=number_with(Fate.NO_FUNDS)), "problem")
    assert problem == "charge: it failed: insufficient_funds (2201 too little balance (operatorResultCode 2))"


@pytest.mark.parametrize("switch", Switch)
def test_a_switch_is_found_out_if_one_trial_can_show_it_and_never_costs_a_second_charge(start, switch):
    newer = {"api_path": "/api/rest/sms"} if switch is Switch.NEWER_NAMES_DIFFER else {}
    site = start({"gateways": {"nrs": newer}})
    site.world.switches.on, site.sandbox.link.gate.format = {switch}, "xml"
    result = check(site, ACCOUNT_OF[switch])
    # The default address that takes the place of dlrUrl has no query.
    broken = TRIED.get(Switch.QUERY_IS_DROPPED if switch is Switch.DLR_URL_IS_IGNORED else switch)
    assert lines(result, "wrong") == ([f"{broken.claim}. {broken.advice}"] if broken else []), result.output
    assert result.exit_code == bool(broken), result.output
    assert moved(site) in ([], [100], [100, -100])
