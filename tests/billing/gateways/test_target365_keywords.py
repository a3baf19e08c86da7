import pytest

from billing.gateways.wire import Outcome
from tests.billing.gateways.scripted import CALLBACKS, Respond, hang_up

KEYWORD = {
    "shortNumberId": "NO-2440",
    "keywordText": "GI",
    "mode": "Exact",
    "forwardUrl": f"{CALLBACKS}/inbound",
    "enabled": True,
}
CONSENT = {
    "preAuthSettings": {
        "active": True,
        "age": 18,
        "merchantId": "mer_shop",
        "serviceDescription": "Fast giver",
    }
}
CREATED = Respond(201, headers={"Location": "https://gateway.example/api/keywords/k-1"})


def listing(*changes):
    return Respond(200, [KEYWORD | {"keywordId": "k-1"} | change for change in changes])


def register(vendor, *answers, consent=(None, None)):
    vendor.will(*answers)
    reply = vendor.gateway("target365").register_keyword("GI", *consent)
    return reply.outcome, reply.gateway_ref, [request.method for request in vendor.requests]


@pytest.mark.parametrize(("consent", "fields"), [((None, None), {}), (("Fast giver", 18), CONSENT)])
def test_a_new_keyword_forwards_to_us(vendor, consent, fields):
    others = listing({"keywordText": "GIVER"}, {"shortNumberId": "NO-2002"})
    assert register(vendor, others, CREATED, consent=consent) == (Outcome.ACCEPTED, "k-1", ["GET", "POST"])
    assert (vendor.requests[1].line, vendor.requests[1].json) == ("POST /api/keywords", KEYWORD | fields)


@pytest.mark.parametrize("answer", [hang_up, Respond(201), Respond(400, {"Message": "It exists"})])
def test_a_keyword_whose_id_never_came_is_found(vendor, answer):
    assert register(vendor, listing(), answer, listing({})) == (
        Outcome.ACCEPTED,
        "k-1",
        ["GET", "POST", "GET"],
    )


@pytest.mark.parametrize("answer", [hang_up, Respond(201)])
def test_one_that_cannot_be_found_either_is_in_doubt(vendor, answer):
    assert register(vendor, listing(), answer, hang_up)[:2] == (Outcome.IN_DOUBT, None)


def test_a_second_try_adopts_the_first_ones_keyword(vendor):
    existing = listing(CONSENT | {"keywordText": "gi"})
    assert register(vendor, existing, consent=("Fast giver", 18)) == (Outcome.ACCEPTED, "k-1", ["GET"])


@pytest.mark.parametrize("difference", [CONSENT, {"enabled": False}])
def test_an_adopted_keyword_gets_the_new_terms(vendor, difference):
    assert register(vendor, listing(difference), Respond(204)) == (Outcome.ACCEPTED, "k-1", ["GET", "PUT"])
    assert (vendor.requests[1].target, vendor.requests[1].json) == (
        "/api/keywords/k-1",
        KEYWORD | {"keywordId": "k-1"},
    )


def test_a_keyword_that_forwards_elsewhere_is_left_alone(vendor):
    assert register(vendor, listing({"forwardUrl": "https://other.example"})) == (
        Outcome.REFUSED,
        None,
        ["GET"],
    )


@pytest.mark.parametrize("answer", [Respond(500), Respond(200, {"keywords": []}), Respond(200, [1])])
def test_nothing_is_created_while_the_list_cannot_be_read(vendor, answer):
    assert register(vendor, answer) == (Outcome.NOT_TAKEN, None, ["GET"])


@pytest.mark.parametrize(
    ("status", "outcome"), [(200, "accepted"), (204, "accepted"), (404, "accepted"), (503, "in_doubt")]
)
def test_a_keyword_that_is_already_gone_counts_as_removed(vendor, status, outcome):
    vendor.will(Respond(status))
    assert vendor.gateway("target365").remove_keyword("k-1").outcome == outcome
    assert vendor.request.line == "DELETE /api/keywords/k-1"


@pytest.mark.parametrize("had", ["Text", "Startswith"])
def test_a_keyword_in_another_mode_is_brought_into_the_wanted_one(vendor, had):
    assert register(vendor, listing({"mode": had}), Respond(204))[0] == "accepted"
    assert vendor.requests[1].json["mode"] == "Exact"
