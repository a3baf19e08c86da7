import json
from dataclasses import replace
from datetime import UTC, datetime
from urllib.parse import urlencode

import pytest

from billing.facts import Billing, Delivery
from billing.gateways.link.codes import RESULTS
from billing.gateways.wire import UnreadableCallback
from tests.billing.gateways.dialects import DIALECTS, link_report
from tests.billing.gateways.scripted import ID, fetched, make_gateway, posted

LINK = make_gateway("link")
# The manual's "Transaction State" column. A temporary "not" is PENDING.
STATES = {
    (Billing.BILLED, Delivery.DELIVERED): [1001],
    (Billing.BILLED, Delivery.PENDING): [1008, 1011],
    (Billing.BILLED, Delivery.NOT_DELIVERED): [1009],
    (Billing.PENDING, Delivery.DELIVERED): [1007],
    (Billing.PENDING, Delivery.PENDING): [1000, 1005, 1012, 1013],
    (Billing.UNKNOWN, Delivery.UNKNOWN): [4, 5, 1010, 2103],
    (Billing.NOT_BILLED, Delivery.NOT_DELIVERED): [
        *(0, 1, 2, 3, 6, 104, 105, 106, 1002, 1003, 1004, 1006),
        *range(2000, 2004),
        *range(2100, 2103),
        *range(2104, 2109),
        *range(2200, 2208),
        *range(3000, 3003),
        *range(4000, 4008),
    ],
}
STATE_OF = {code: state for state, codes in STATES.items() for code in codes}
REPORT = {
    "refId": ID,
    "id": "Ab+c/1",
    "operator": "no.telia",
    "sentTimestamp": "2027-01-11T08:59:58Z",
    "timestamp": "2027-01-11T09:00:00Z",
    "resultCode": 1001,
    "operatorResultCode": "2",
    "segments": 1,
}
ELEMENTS = "".join(f"<{name}>{value}</{name}>" for name, value in REPORT.items())
AS_JSON = json.dumps(
    REPORT | {"gateCustomParameters": {}, "customParameters": {"destination": "+4791234567"}}
)
FORMATS = {
    "json": posted(AS_JSON.encode()),
    "json-with-the-manuals-stray-quote": posted(AS_JSON.replace('"+47', '""+47').encode()),
    "json-with-a-bom": posted(AS_JSON.encode("utf-8-sig")),
    "xml": posted(f'\n<?xml version="1.0"?><dlr>{ELEMENTS}<customParameters/></dlr>'.encode()),
    "xml-with-a-namespace": posted(f'<dlr xmlns="urn:example">{ELEMENTS}</dlr>'.encode()),
    "xml-in-utf-16": posted(f"<dlr>{ELEMENTS}</dlr>".encode("utf-16")),
    "get": fetched(REPORT),
    "get-with-a-bare-plus": fetched(urlencode(REPORT, safe="+")),
    "form": replace(posted(urlencode(REPORT).encode()), content_type="application/x-www-form-urlencoded"),
}


def test_the_table_holds_the_manuals_56_codes_and_no_other():
    assert (len(STATE_OF), set(RESULTS)) == (56, set(STATE_OF))


@pytest.mark.parametrize("code", STATE_OF)
def test_each_result_code_says_what_the_manual_says(code):
    said = LINK.read_report(link_report(code)).observation
    assert (said.billing, said.delivery) == STATE_OF[code]
    assert (said.failure_code is not None) == (said.delivery == Delivery.NOT_DELIVERED)


def test_reasons_that_decide_between_retrying_and_cancelling():
    reasons = {
        2104: "unknown_subscriber",
        2105: "subscriber_barred",
        2107: "temporarily_barred",
        2201: "insufficient_funds",
        2203: "too_young",
        2205: "rejected",
        2206: "registration_required",
        2207: "limit_exceeded",
    }
    assert {code: LINK.read_report(link_report(code)).observation.failure_code for code in reasons} == reasons


@pytest.mark.parametrize("name", FORMATS)
def test_a_report_reads_the_same_in_every_format(name):
    report = LINK.read_report(FORMATS[name])
    said = report.observation
    assert (report.our_id, report.gateway_ref, said.billing) == (ID, "Ab+c/1", Billing.BILLED)
    assert (said.operator, said.occurred_at) == ("no.telia", datetime(2027, 1, 11, 9, tzinfo=UTC))


@pytest.mark.parametrize(
    "callback",
    [link_report(2106, refId=None, operator=None), fetched("refId=null&id=Ab%2Bc/1&resultCode=2106")],
)
def test_a_report_without_our_id_is_known_by_links(callback):
    report = LINK.read_report(callback)
    assert (report.our_id, report.gateway_ref, report.observation.operator) == (None, "Ab+c/1", None)


@pytest.mark.parametrize(("part", "billing"), [(0, Billing.NOT_BILLED), (2, Billing.SILENT)])
def test_only_the_first_part_of_a_long_message_speaks_of_money(part, billing):
    report = LINK.read_report(link_report(1006, id=f"Ab+c/1${part}", segments=3))
    said = report.observation
    assert (report.gateway_ref, said.part, said.parts) == ("Ab+c/1", part, 3)
    assert (said.billing, said.delivery) == (billing, Delivery.NOT_DELIVERED)


@pytest.mark.parametrize(
    "callback",
    [link_report(None), link_report("OK"), link_report(True), link_report(1001, refId=None, id="")],
)
def test_a_report_without_a_code_or_any_id_is_unreadable(callback):
    with pytest.raises(UnreadableCallback):
        LINK.read_report(callback)


@pytest.mark.parametrize(("text", "body"), [(None, b""), ("MOTTATT", b"MOTTATT")])
def test_the_acknowledgement_is_the_gates_text(text, body):
    response = make_gateway("link", acknowledgement_text=text).acknowledge()
    assert (response.status, response.body) == (200, body)


def test_an_inbound_message_gives_the_reference_for_its_reply():
    message = LINK.read_inbound(DIALECTS["link"].inbound)
    assert (message.reply_ref, message.operator) == ("mo-9", "no.telia")


@pytest.mark.parametrize(
    ("code", "billing"), [(1001, "silent"), (1006, "silent"), (2201, "not_billed"), (1008, "billed")]
)
def test_a_later_part_is_heard_on_billing_only_where_its_code_is_about_money(code, billing):
    report = make_gateway("link").read_report(link_report(code, id="Ab$1", segments=2))
    assert report.observation.billing == billing
