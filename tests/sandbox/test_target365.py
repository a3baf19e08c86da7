import base64
import hashlib

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

RECURRING = {"recurring": True, "subscriptionInterval": "monthly", "subscriptionPrice": 99}


def send_password(bench, **fields):
    body = {"transactionId": "t1", "merchantId": "mer_test", "recipient": bench.number}
    return bench.target365("POST", "strex/one-time-passwords", body | fields)


def add_keyword(bench, **fields):
    keyword = {"shortNumberId": "NO-2002", "keywordText": "GI", "mode": "Text"}
    return bench.target365("POST", "keywords", keyword | {"forwardUrl": f"{bench.merchant_url}/gi"} | fields)


def test_a_wrong_api_key_is_refused(bench):
    wrong = {"X-ApiKey": "wrong"}
    assert bench.call("GET", "/target365/api/strex/merchants/mer_test", headers=wrong).status_code == 401
    assert bench.call("GET", "/target365/api/ping", headers=wrong).json() == "pong"


def test_a_bad_field_is_refused_by_name(bench):
    for request, name, value in [
        (bench.charge, "recipient", "98079008"),
        (bench.charge, "shortNumber", None),
        (bench.charge, "merchantId", "other"),
        (bench.charge, "serviceCode", "142"),
        (bench.charge, "price", 1.005),
        (bench.charge, "price", True),
        (bench.charge, "timeout", 0),
        (bench.charge, "preAuthServiceId", ["a"]),
        (bench.send, "content", ""),
        (bench.send, "strex", "yes"),
        (bench.send, "sendTime", "soon"),
    ]:
        response = request("t1", **{name: value})
        assert (response.status_code, response.json()["Message"].split()[0]) == (400, name)
    assert "timeToLive" in send_password(bench, timeToLive=1441).text
    assert "subscriptionPrice" in bench.offer(**RECURRING | {"subscriptionPrice": None}).text
    assert "subscriptionInterval" in bench.offer(recurring=True).text
    assert "forwardUrl" in add_keyword(bench, forwardUrl=None).text
    assert (bench.booked(), bench.texts()) == ([], [])


def test_a_repeated_id_is_charged_once(bench):
    assert [bench.charge("t1").status_code for _ in range(2)] == [201, 201]
    assert (bench.outcome("t1"), bench.booked()) == ("Delivered", [("t1", 4950)])


@pytest.mark.parametrize(
    ("code", "seconds", "detail"),
    [("9999", 0, "OneTimePasswordFailed"), ("1234", 180, "OneTimePasswordExpired")],
)
def test_a_wrong_or_late_code_uses_up_the_id(bench, code, seconds, detail):
    send_password(bench, timeToLive=3)
    bench.wait(seconds)
    bench.charge("t1", oneTimePassword=code)
    bench.charge("t1", oneTimePassword="1234")
    assert (bench.outcome("t1"), bench.booked()) == (detail, [])


@pytest.mark.parametrize(
    ("answer", "detail", "is_billed"),
    [(" ok", "Delivered", True), ("Nei", "Rejected", False), ("Hva?", "TimeoutError", False)],
)
def test_only_ok_confirms_a_charge_and_gives_consent(bench, answer, detail, is_billed):
    bench.charge("t1", smsConfirmation=True, preAuthServiceId="avis")
    bench.sandbox.text(bench.number, "2002", answer)
    bench.wait(300)
    assert bench.outcome("t1") == detail
    assert bench.booked() == [("t1", 4950)] * is_billed
    assert bool(bench.sandbox.target365.consents) is is_billed


def test_a_number_takes_one_charge_at_a_time_but_any_free_message(bench):
    bench.charge("first", smsConfirmation=True)
    bench.charge("second")
    bench.send("notice")
    bench.sandbox.text(bench.number, "2002", "OK")
    bench.charge("third")
    assert (bench.outcome("second"), bench.texts()[-1]) == ("UserInTransaction", "Hei")
    assert bench.booked() == [("first", 4950), ("third", 4950)]


@pytest.mark.parametrize(("recurring", "detail"), [(True, "Delivered"), (False, "MissingPreAuth")])
def test_only_a_recurring_password_lets_renewals_through(bench, recurring, detail):
    send_password(bench, recurring=recurring)
    bench.charge("t1", oneTimePassword="1234", preAuthServiceId="avis")
    bench.charge("renewal", preAuthServiceId="avis")
    assert bench.outcome("renewal") == detail


def test_a_declined_first_charge_gives_no_consent(bench):
    bench.offer(**RECURRING, preAuthServiceId="avis", subscriptionStartSms="Velkommen")
    bench.sandbox.target365.one_click.pay("avis", "t1", "+4799000001")
    assert (bench.sandbox.target365.consents, bench.texts("+4799000001")) == (set(), [])


def test_consent_from_one_click_lasts_until_its_token_is_deleted(bench):
    def token(method):
        return bench.target365(
            method, "strex/token/mer_test", serviceId="avis", msisdn=bench.number
        ).status_code

    bench.offer(**RECURRING, preAuthServiceId="avis", subscriptionStartSms="Velkommen")
    bench.sandbox.target365.one_click.pay("avis", "first", bench.number)
    bench.charge("second", preAuthServiceId="avis")
    assert [token("GET"), token("DELETE"), token("GET"), token("DELETE")] == [200, 204, 404, 404]
    bench.charge("third", preAuthServiceId="avis")
    assert (bench.outcome("second"), bench.outcome("third")) == ("Delivered", "MissingPreAuth")
    assert bench.texts() == ["Velkommen"]


def test_inbound_messages_go_to_their_keyword_or_else_to_the_account(bench):
    bench.sandbox.target365.keywords.forward_url = f"{bench.merchant_url}/account"
    keyword_id = add_keyword(bench).headers["Location"].rpartition("/")[2]
    assert add_keyword(bench, keywordText="gi").status_code == 400
    add_keyword(bench, keywordText="AV", enabled=False)
    for text in ("gi 100", "Stopp gi", "STOP", "av", ""):
        bench.sandbox.text(bench.number, "2002", text)
    bench.wait()
    assert [(call.path, call.json["keywordId"], call.json["isStopMessage"]) for call in bench.heard] == [
        ("/gi", keyword_id, False),
        ("/gi", keyword_id, True),
        ("/account", None, True),
        ("/account", None, False),
        ("/account", None, False),
    ]
    assert len({call.json["transactionId"] for call in bench.heard}) == 5


def test_an_inbound_message_is_signed_with_the_published_key(bench):
    add_keyword(bench)
    bench.sandbox.text(bench.number, "2002", "GI")
    bench.wait()
    [call] = bench.heard
    name, stamp, nonce, signature = call.headers["X-ECDSA-Signature"].split(":")
    der = base64.b64decode(bench.target365("GET", f"server/public-keys/{name}").json()["publicKeyString"])
    raw, digest = base64.b64decode(signature), base64.b64encode(hashlib.sha256(call.body).digest())
    serialization.load_der_public_key(der).verify(
        utils.encode_dss_signature(int.from_bytes(raw[:32]), int.from_bytes(raw[32:])),
        f"post{bench.merchant_url}/gi{stamp}{nonce}".encode() + digest,
        ec.ECDSA(hashes.SHA256()),
    )
    assert int(stamp) == bench.now.timestamp()


def test_posting_a_scheduled_message_again_moves_it(bench):
    bench.send("m1", sendTime="2027-01-11T10:00:00Z")
    bench.send("m1", sendTime="2027-01-11T11:00:00Z", content="Senere")
    bench.wait(3600)
    assert bench.texts() == []
    bench.wait(3600)
    assert bench.texts() == ["Senere"]


def test_a_subscriber_without_funds_still_gets_free_messages(bench):
    bench.send("priced", recipient="+4799000001", content="Priced", strex=bench.terms)
    bench.send("free", recipient="+4799000001", content="Free")
    assert (bench.texts("+4799000001"), bench.booked()) == (["Free"], [])


def test_limits_follow_the_numbers_fate(bench):
    def remainder(msisdn):
        return bench.target365("GET", "strex/userinfo-v3", recipient=msisdn).json()["remainder_month"]

    assert (remainder(bench.number), remainder("+4799000004")) == ("250000", "0")
