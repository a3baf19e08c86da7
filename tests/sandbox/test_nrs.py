def send(bench, password="sandbox-password", **fields):
    body = {"to": ["4798079008"], "text": "Hei", "from": "Avis"}
    return bench.call("POST", "/nrs/rest/message", json=body | fields, auth=("sandbox", password))


def test_each_refusal_has_its_code(bench):
    for change, status, code in [
        ({"to": ["47"]}, 400, 102),
        ({"password": "wrong", "to": []}, 401, 103),
        ({"text": ""}, 400, 104),
        ({"text": "a" * 161}, 400, 105),
        ({"from": None}, 400, 106),
        ({"from": "Twelve chars"}, 400, 107),
        ({"fSend": "tomorrow"}, 400, 108),
        ({"dlr-url": "nowhere"}, 400, 109),
        ({"parts": 0}, 400, 110),
        ({"to": ["4799000017"]}, 402, 111),
        ({"text": "Olá"}, 400, 113),
    ]:
        response = send(bench, **change)
        assert (response.status_code, response.json()["error"]["code"]) == (status, code)
    assert bench.texts() == []


def test_other_letters_need_utf_16_or_transliteration(bench):
    send(bench, text="Olá", coding="utf-16")
    send(bench, text="Olá", trsec=True)
    assert bench.texts() == ["Olá", "Ola"]


def test_reports_fill_in_the_marks_for_each_accepted_number(bench):
    url = {"dlr-url": f"{bench.merchant_url}/?id=%i&state=%d&word=%s&cost=%c&to=%P&at=%t"}
    response = send(bench, to=["4798079008", "47"], text="a" * 161, parts=5, **url)
    accepted, refused = response.json()
    assert (response.status_code, refused["accepted"]) == (207, False)
    bench.wait()
    common = {"id": accepted["id"], "cost": "0.090", "to": "4798079008", "at": "2027-01-11 09:00"}
    assert [call.query for call in bench.heard] == [
        common | {"state": "4", "word": "ACCEPTD"},
        common | {"state": "1", "word": "DELIVRD"},
    ]


def test_a_scheduled_message_waits_and_may_expire(bench):
    send(bench, text="In time", fSend="20270111090100")
    send(bench, text="Too late", fSend="20270111090100", fExp="20270111090030")
    assert bench.texts() == []
    bench.wait(60)
    assert bench.texts() == ["In time"]
