import pytest

VIBER = {"text": "På Viber", "expiryText": "Utløpt", "ttl": 60}
MESSAGE = {
    "channels": ["VIBER", "SMS"],
    "transactionId": "m1",
    "viber": VIBER,
    "sms": {"sender": "Avis", "text": "På SMS"},
    "dlr": True,
}


def send(bench, *numbers, password="sandbox-password", **fields):
    body = MESSAGE | {"destinations": [{"phoneNumber": n} for n in numbers], "dlrUrl": bench.merchant_url}
    return bench.call("POST", "/nth/v1/omni/message", json=body | fields, auth=("sandbox", password))


def test_bad_fields_are_refused_inside_a_200(bench):
    assert send(bench, password="wrong").status_code == 401
    for change in [
        {"channels": ["SMS", "VIBER"]},
        {"destinations": []},
        {"transactionId": "x" * 51},
        {"sms": None},
        {"sms": {"sender": "Twelve chars", "text": "Hei"}},
        {"viber": VIBER | {"ttl": 14}},
        {"viber": VIBER | {"expiryText": None}},
        {"viber": VIBER | {"image": "http://127.0.0.1/a.png"}},
        {"viber": VIBER | {"label": "other"}},
    ]:
        response = send(bench, "4798079008", **change)
        assert (response.status_code, response.json()["resultCode"]) == (200, 10), change
    assert bench.texts() == []


@pytest.mark.parametrize(
    ("number", "stages", "texts"),
    [
        ("4798079008", [("VIBER", 1)], ["På Viber"]),
        ("4798079009", [("VIBER", 10), ("SMS", 0), ("SMS", 1)], ["På SMS"]),
        ("4799000002", [("VIBER", 10), ("SMS", 0), ("SMS", 10)], []),
    ],
)
def test_sms_follows_only_when_viber_fails(bench, number, stages, texts):
    [accepted] = send(bench, number).json()["messages"]
    bench.wait()
    assert [(call.json["channel"], call.json["status"]["code"]) for call in bench.heard] == stages
    last = bench.heard[-1].json
    assert (last["messageId"], last["transactionId"]) == (accepted["messageId"], "m1")
    assert last["time"] == "2027-01-11T09:00:00.000+0000"
    assert bench.texts(f"+{number}") == texts


def test_one_bad_number_makes_the_result_partial(bench):
    reply = send(bench, "004798079008", "47abc").json()
    assert (reply["resultCode"], [item["status"]["code"] for item in reply["messages"]]) == (1, [0, 1])
