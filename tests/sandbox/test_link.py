import pytest

MESSAGE = {
    "platformId": "SANDBOX",
    "platformPartnerId": "1000",
    "deliveryReportGates": ["sandbox-gate"],
    "source": "2333",
    "sourceTON": "SHORTNUMBER",
    "destination": "+4798079008",
    "userData": "Takk",
    "refId": "r1",
    "tariff": 4900,
    "productCategory": 17,
}


def send(bench, password="sandbox-password", **fields):
    return bench.call("POST", "/link/sms/send", json=MESSAGE | fields, auth=("sandbox", password))


def test_bad_credentials_and_fields_get_their_codes(bench):
    for change, code in [
        ({"password": "wrong"}, 101100),
        ({"platformId": "other"}, 106200),
        ({"platformPartnerId": None}, 106201),
        ({"deliveryReportGates": []}, 106300),
        ({"destination": "98079008"}, 106001),
        ({"tariff": 49.5}, 106001),
        ({"productCategory": 7}, 106001),
        ({"customParameters": ["a"]}, 106001),
        ({"userData": 5}, 106001),
        ({"currency": "USD"}, 106202),
    ]:
        assert send(bench, **change).json()["resultCode"] == code, change
    assert bench.booked() == []


def test_a_token_lasts_an_hour(bench):
    grant = {"grant_type": "client_credentials", "client_id": "sandbox", "client_secret": "sandbox-password"}
    token = bench.call("POST", "/link/auth/token", data=grant).json()["access_token"]
    statuses = []
    for seconds in (3500, 100):
        bench.wait(seconds)
        headers = {"Authorization": f"Bearer {token}"}
        statuses.append(bench.call("POST", "/link/sms/send", json=MESSAGE, headers=headers).status_code)
    assert statuses == [200, 401]


def test_a_repeated_reference_is_charged_again(bench):
    assert send(bench).json()["messageId"] != send(bench).json()["messageId"]
    assert bench.booked() == [("r1", 4900)] * 2


@pytest.mark.parametrize(("text", "parts"), [("å" * 160, 1), ("€" * 81, 2), ("ê" * 71, 2), ("😀" * 68, 3)])
def test_each_part_of_a_message_is_reported(bench, text, parts):
    bench.sandbox.link.gate.url = bench.merchant_url
    send(bench, userData=text, tariff=0)
    bench.wait()
    assert [call.json["segments"] for call in bench.heard if call.json["resultCode"] == 1001] == [
        parts
    ] * parts


def test_an_inbound_message_reaches_the_gate(bench):
    bench.sandbox.link.gate.inbound_url = bench.merchant_url
    bench.sandbox.text(bench.number, "2333", "gi blåbær")
    bench.wait()
    [inbound] = [call.json for call in bench.heard]
    assert (inbound["source"], inbound["destination"]) == (bench.number, "NO-2333")
    assert (inbound["content"]["userData"], inbound["route"]["keyword"]) == ("gi blåbær", "GI")
    assert inbound["customParameters"]["moReferenceId"]
