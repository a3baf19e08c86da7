import json
import logging
import uuid

import pytest
import structlog
from hypothesis import given
from hypothesis import strategies as st

from billing.settings.file import parse_settings
from service.logs import configure_logging
from service.redaction import Redactor
from tests.support.site import NUMBER, configuration, merged

KEY = f"sb_0123456789_{'c0ffee00' * 8}"
PASSWORD = "pa$$ wörd/\\1"
TOKEN = "link-callback-token-for-tests"
SETTINGS = parse_settings(
    merged(
        configuration("postgresql://billing:db-hunter2@db/billing", "http://127.0.0.1", "http://127.0.0.1"),
        {"gateways": {"link": {"password": PASSWORD}}},
    )
)


@pytest.fixture
def logged(capsys):
    configure_logging(SETTINGS)
    yield lambda: capsys.readouterr().err
    configure_logging()


def as_exception(text):
    try:
        raise RuntimeError("wrapped") from ValueError(text)
    except RuntimeError:
        structlog.get_logger().exception("failed")


def as_library_message(text):
    logging.getLogger("urllib3").warning("retrying %s", text)


def as_library_exception(text):
    logging.getLogger("apscheduler.executors").error("job raised", exc_info=ValueError(text))


def as_field(text):
    structlog.get_logger().warning("odd", error=text, nested={"list": [text]})


@pytest.mark.parametrize("write", [as_exception, as_library_message, as_library_exception, as_field])
@pytest.mark.parametrize(
    ("text", "secret"),
    [
        (f"no such key {KEY}", "c0ffee"),
        (f"refused {PASSWORD}", "pa$$"),
        ("GET /send?pw=pa%24%24+w%C3%B6rd%2F%5C1", "pa%24"),
        (f"the token {TOKEN}", TOKEN),
        ("POST /callbacks/retired/an-old-token/dlr", "an-old-token"),
        ("Authorization: Bearer eyJhbGciOi.x", "eyJ"),
        ("password db-hunter2 is wrong", "hunter2"),
        ("https://shop:letmein@shop.example/events", "letmein"),
        (f"to {NUMBER}.", "980790"),
        ("msisdn=%2B4798079008&x=1", "980790"),
        ("KeyError('98079008')", "980790"),
        ("980 79 008 is barred", "980 79"),
    ],
)
def test_secrets_and_phone_numbers_never_reach_the_log(logged, write, text, secret):
    write(text)
    (line,) = logged().splitlines()
    assert json.loads(line)["level"] in ("warning", "error")
    assert "[hidden]" in line or "***08" in line
    assert secret not in line


@pytest.mark.parametrize("write", [as_exception, as_library_message, as_library_exception])
def test_a_code_in_text_that_is_not_ours_is_hidden(logged, write):
    write("bad input {'code': '7351'}")
    assert "bad input {'code': '[hidden]'}" in logged()


def test_an_exception_keeps_its_type_place_and_cause(logged):
    as_exception("the first line\nFailing row contains (a private text)")
    outer, cause = json.loads(logged())["exception"]
    assert (outer["type"], outer["stack"][0].split()[-1]) == ("RuntimeError", "as_exception")
    assert (cause["type"], cause["message"]) == ("ValueError", "the first line")


@given(st.uuids() | st.just(uuid.UUID("12345678-1234-7234-8234-123456789012")), st.datetimes())
def test_ids_and_times_are_left_whole(payment_id, moment):
    text = f"payment {payment_id} at {moment.isoformat()}"
    assert Redactor().redact_foreign(text) == text


@pytest.mark.only_on("sqlite")
def test_a_fault_in_a_route_is_logged_under_its_ids_and_not_shown(site, logged, monkeypatch):
    def fail(*_):
        raise ValueError(f"{TOKEN} {NUMBER}")

    payment = site.pay()
    monkeypatch.setattr("service.api.payments.view_payment", fail)
    response = site.shop.request("GET", f"/v1/payments/{payment['id']}")

    line = json.loads(logged().splitlines()[-1])
    assert (line["request_id"], line["payment_id"]) == (response.headers["X-Request-Id"], payment["id"])
    assert line["exception"][0]["message"] == "[hidden] ***08"
    assert (response.status_code, response.json()["code"]) == (500, "internal_error")
    assert TOKEN not in response.text
