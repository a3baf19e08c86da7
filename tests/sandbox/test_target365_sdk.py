"""The vendor's own client, unchanged, against the sandbox."""

from datetime import UTC, datetime, timedelta

import pytest
import requests
from cryptography.hazmat.primitives.asymmetric import ec
from target365_sdk import ApiClient
from target365_sdk.models.keyword import Keyword
from target365_sdk.models.keyword_preauth_settings import KeywordPreAuthSettings
from target365_sdk.models.one_time_password import OneTimePassword
from target365_sdk.models.oneclick_config import OneClickConfig
from target365_sdk.models.out_message import OutMessage
from target365_sdk.models.strex_transaction import StrexTransaction

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:target365_sdk")


def client_with(bench, key):
    return ApiClient(f"{bench.url}/target365/", "shop", f"{key.private_numbers().private_value:064x}")


@pytest.fixture
def sdk(bench, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    bench.now = datetime.now(UTC)  # the SDK signs with the real time
    key = ec.generate_private_key(ec.SECP256R1())
    bench.sandbox.target365.access.client_keys["shop"] = key.public_key()
    return client_with(bench, key)


def transaction(bench, **fields):
    return StrexTransaction(
        transactionId="t1", shortNumber="2002", recipient=bench.number, **bench.terms, **fields
    )


def test_creates_fetches_and_reverses_a_transaction(sdk, bench):
    assert sdk.create_strex_transaction(transaction(bench)) == "t1"
    sdk.reverse_strex_transaction("t1")
    original, reversal = sdk.get_strex_transaction("t1"), sdk.get_strex_transaction("-t1")
    assert (original.statusCode, original.billed, original.price) == ("Ok", True, 49.5)
    assert (reversal.statusCode, reversal.price) == ("Reversed", -49.5)
    with pytest.raises(requests.HTTPError, match="409"):
        sdk.reverse_strex_transaction("t1")
    assert bench.booked() == [("t1", 4950), ("t1", -4950)]


def test_a_strange_key_or_a_stale_signature_is_refused(sdk, bench):
    assert sdk.get_strex_merchant("mer_test").shortNumberIds == ["NO-2002"]
    with pytest.raises(requests.HTTPError, match="401"):
        client_with(bench, ec.generate_private_key(ec.SECP256R1())).get_strex_merchants()
    bench.wait(600)
    with pytest.raises(requests.HTTPError, match="401"):
        sdk.get_strex_merchants()


def test_manages_a_keyword_that_asks_for_consent(sdk, bench):
    keyword_id = sdk.create_keyword(
        Keyword(
            shortNumberId="NO-2002",
            keywordText="GI",
            mode="Text",
            forwardUrl=bench.merchant_url,
            enabled=True,
            preAuthSettings=KeywordPreAuthSettings(Active=True, MerchantId="mer_test"),
        )
    )
    keyword = sdk.get_keyword(keyword_id)
    keyword.keywordText = "FAST"
    sdk.update_keyword(keyword)
    assert [found.keywordId for found in sdk.get_all_keywords("NO-2002", "fast")] == [keyword_id]
    assert sdk.get_all_keywords(keyword="GI") == []

    bench.sandbox.text(bench.number, "2002", "fast giver")
    bench.wait()
    [inbound] = bench.heard
    assert (inbound.json["keywordId"], inbound.json["properties"]["preAuthorization"]) == (keyword_id, True)
    assert bench.sandbox.target365.consents == {(bench.number, inbound.json["properties"]["ServiceId"])}

    sdk.delete_keyword(keyword_id)
    assert sdk.get_keyword(keyword_id) is None


def test_looks_up_a_subscriber(sdk, bench):
    assert sdk.lookup(bench.number).msisdn == "98079008"
    assert sdk.lookup("+4799000005") is None
    assert sdk.get_strex_user_info("mer_test", bench.number) == "Full"
    assert sdk.get_strex_user_info(None, "+4799000002") == "Barred"


def test_charges_with_a_one_time_password(sdk, bench):
    sdk.create_one_time_password(
        OneTimePassword(
            transactionId="t1",
            merchantId="mer_test",
            recipient=bench.number,
            sender="Avis",
            recurring=False,
            messagePrefix="Hei!",
            messageSuffix="Hilsen oss",
        )
    )
    [sms] = bench.world.subscribers.phones[bench.number]
    assert (sms.sender, sms.text) == ("Avis", "Hei! Engangskoden din er 1234. Hilsen oss")
    assert sdk.get_one_time_password("t1").delivered
    sdk.create_strex_transaction(transaction(bench, oneTimePassword="1234"))
    assert bench.booked() == [("t1", 4950)]


def test_saves_a_one_click_config_and_finds_who_paid(sdk, bench):
    assert sdk.get_oneclick_config("avis") is None
    sdk.save_oneclick_config(
        OneClickConfig(configId="avis", shortNumber="2002", redirectUrl=bench.merchant_url, **bench.terms)
    )
    assert sdk.get_oneclick_config("avis").price == 49.5
    with pytest.raises(requests.HTTPError, match="404"):
        sdk.get_strex_transaction("t1")
    bench.sandbox.target365.one_click.pay("avis", "t1", bench.number)
    assert sdk.get_strex_transaction("t1").recipient == bench.number


def test_edits_and_deletes_a_scheduled_message_until_it_is_sent(sdk, bench):
    soon = (bench.now + timedelta(seconds=60)).isoformat()
    for name in ("kept", "dropped"):
        sdk.create_out_message(
            OutMessage(transactionId=name, sender="Avis", recipient=bench.number, content=name, sendTime=soon)
        )
    message = sdk.get_out_message("kept")
    message.content = "edited"
    sdk.update_out_message(message)
    sdk.delete_out_message("dropped")
    bench.wait(59)
    assert bench.texts() == []
    bench.wait(1)
    assert bench.texts() == ["edited"]
    with pytest.raises(requests.HTTPError, match="409"):
        sdk.delete_out_message("kept")
