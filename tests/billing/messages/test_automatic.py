from dataclasses import replace

import pytest
from pydantic import ValidationError

from billing.messages.automatic import AutomaticNotice, Occasion, notice_text, notify
from billing.messages.tables import Message
from billing.settings.notices import PLACEHOLDERS, NoticeSettings
from billing.sms import count_segments, is_gsm
from tests.support.messages import texts_on_phone
from tests.support.site import NUMBER, at_once

WELCOME = AutomaticNotice(Occasion.WELCOME, "1", "acme", "strex", NUMBER, "Avisa", 4950, "NOK", "monthly")
IN_FINLAND = replace(WELCOME, msisdn="+358401234567", amount=405, currency="EUR", interval="weekly")
REPLY = replace(WELCOME, occasion=Occasion.REPLY, text="Takk {for} gaven", in_reply_to="mo-1")

sqlite_only = pytest.mark.only_on("sqlite")


def queue(site, *notices):
    with site.runtime.db.write() as tx:
        notify(site.runtime, tx, notices)


def test_a_cause_makes_one_notice_however_often_it_is_told(site):
    at_once(3, lambda _: queue(site, WELCOME, WELCOME))
    site.pass_time(0, 2)
    queue(site, WELCOME)
    site.pass_time(0, 2)

    assert texts_on_phone(site) == [
        "Du abonnerer nå på Avisa for 49,50 kr per måned. Send STOPP til 2002 for å avslutte."
    ]
    assert [message["status"] for message in site.shop.all("/v1/messages", occasion="welcome")] == [
        "delivered"
    ]
    assert site.shop.all("/v1/events") == []


@sqlite_only
@pytest.mark.parametrize(
    ("notices", "sent"),
    [
        (
            {},
            {"welcome", "stopped", "already_subscribed", "price_change", "on_hold", "number_limit", "reply"},
        ),
        (
            {"welcome": False, "stopped": "false", "receipt": True, "reversal": "Ok"},
            {"already_subscribed", "price_change", "on_hold", "number_limit", "receipt", "reversal", "reply"},
        ),
    ],
)
def test_only_the_occasions_that_are_on_are_sent(start, notices, sent):
    site = start({"merchants": {"acme": {"notices": notices}}})
    queue(site, *(replace(REPLY, occasion=occasion) for occasion in Occasion))
    assert {message["occasion"] for message in site.shop.all("/v1/messages")} == sent | {
        "closed",
        "choose_amount",
        "unclear_stop",
    }


@sqlite_only
def test_the_notice_gateway_sends_it_but_the_stop_goes_to_where_it_happened(start):
    site = start({"merchants": {"acme": {"notice_gateway": "link"}}})
    queue(site, replace(WELCOME, keyword="AVIS"), REPLY)

    with site.runtime.db.read() as tx:
        reply, welcome = tx.all(Message, order_by=[Message.c.occasion])
    assert (welcome.gateway, "Send STOPP AVIS til 2002 " in welcome.text) == ("link", True)
    assert (reply.text, reply.in_reply_to) == ("Takk {for} gaven", None)


def test_a_notice_that_cannot_be_sent_is_kept_as_failed_and_harms_nothing_else(site):
    queue(
        site,
        replace(WELCOME, cause="emoji", gateway="link", description="🎁"),
        replace(WELCOME, cause="retired", gateway="closed"),
        replace(REPLY, text=None),
        WELCOME,
    )
    site.pass_time(0, 2)

    failed = site.shop.all("/v1/messages", status="failed")
    assert sorted(message["failure_detail"].partition(":")[0] for message in failed) == [
        "gateway",
        "text",
        "text",
    ]
    assert len(texts_on_phone(site)) == 1


@sqlite_only
def test_the_standard_texts_fit_one_sms_and_are_finnish_in_finland(site):
    assert notice_text(site.runtime, IN_FINLAND) == (
        "Tilauksesi on alkanut: Avisa, 4,05 € viikossa. Lopeta lähettämällä STOP numeroon 2002."
    )
    for notice in (WELCOME, IN_FINLAND):
        for occasion in PLACEHOLDERS:
            text = notice_text(site.runtime, replace(notice, occasion=occasion, description="d" * 60))
            assert (is_gsm(text), count_segments(text)) == (True, 1)


@sqlite_only
def test_a_merchants_template_is_filled_once(start):
    site = start({"merchants": {"acme": {"notices": {"welcome": "{{Hei}} {description}: {price}"}}}})
    notice = replace(WELCOME, description="{stop}", amount=10_000)
    assert notice_text(site.runtime, notice) == "{Hei} {stop}: 100 kr"


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"welcome": "Hei {name}"}, "{name} is not one of its placeholders: {description}"),
        ({"stopped": "{price}"}, "{price} is not one of"),
        ({"receipt": "{price.real}"}, "{price.real} is not one of"),
        ({"receipt": "{price:.2f}"}, "{price:.2f} is not one of"),
        ({"receipt": "{}"}, "{} is not one of"),
        ({"receipt": "Takk :-}"}, "brace without its partner"),
        ({"receipt": " "}, "must be true, false or the text"),
        ({"receipt": "0"}, "must be true, false or the text"),
        ({"reciept": True}, "reciept"),
    ],
)
def test_a_mistake_in_a_template_stops_start_up(settings, problem):
    with pytest.raises(ValidationError) as refusal:
        NoticeSettings(**settings)
    assert problem in str(refusal.value)
