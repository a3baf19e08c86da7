"""Whatever arrives on a callback address is read, or is said to be unreadable."""

import json
from dataclasses import astuple, replace
from urllib.parse import parse_qsl, urlencode

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from billing.gateways.registry import ADAPTERS
from billing.gateways.wire import RawCallback, UnreadableCallback
from tests.billing.gateways.dialects import DIALECTS, link_report, steam_report, target365_report
from tests.billing.gateways.scripted import ID, make_gateway, posted

GATEWAYS = {kind: make_gateway(kind) for kind in ADAPTERS}
LINK_XML = posted(f"<report><refId>{ID}</refId><id>a$1</id><resultCode>1001</resultCode></report>".encode())
REAL = [
    pytest.param(kind, callback, id=f"{kind}-{name}")
    for kind, dialect in DIALECTS.items()
    for name, callback in (("report", dialect.delivered), ("inbound", dialect.inbound))
    if callback
]
AWKWARD = [
    "",
    "\x00",
    "\ud800",
    "-",
    "NaN",
    "1e999999",
    "9" * 5000,
    "²",
    "0001-01-01T00:00:00+14:00",
    "a$999",
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=9) | st.sampled_from(AWKWARD),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["code", "userData"]), inner),
    max_leaves=3,
)


def assert_read_or_refused(kind, callback):
    for read in (GATEWAYS[kind].read_report, GATEWAYS[kind].read_inbound):
        try:
            assert_storable(astuple(read(callback)))
        except UnreadableCallback as error:
            assert len(str(error)) < 100


def assert_storable(value):
    if isinstance(value, tuple):
        for item in value:
            assert_storable(item)
    elif isinstance(value, str):
        assert b"\x00" not in value.encode()
    elif isinstance(value, int):
        assert abs(value) < 2**63


@pytest.mark.parametrize("kind", ADAPTERS)
@given(query=st.binary(), opening=st.sampled_from([b"", b"{", b"[", b"<", b"\xff\xfe<"]), body=st.binary())
def test_any_bytes(kind, query, opening, body):
    assert_read_or_refused(kind, RawCallback("POST", "", query, opening + body))


@pytest.mark.parametrize(("kind", "real"), [*REAL, pytest.param("link", LINK_XML, id="link-xml")])
@settings(max_examples=60)
@given(at=st.integers(0, 400), dropped=st.integers(0, 4), added=st.binary(max_size=4))
def test_a_real_callback_with_bytes_changed(kind, real, at, dropped, added):
    def spliced(content):
        start = at % (len(content) + 1)
        return content and content[:start] + added + content[start + dropped :]

    assert_read_or_refused(kind, replace(real, query=spliced(real.query), body=spliced(real.body)))


@pytest.mark.parametrize(("kind", "real"), REAL)
@settings(max_examples=25)
@given(value=VALUES)
def test_a_real_callback_with_any_value_in_each_field(kind, real, value):
    fields = json.loads(real.body) if real.body else dict(parse_qsl(real.query.decode()))
    for name in fields:
        for changed in (fields | {name: value}, fields | {name: AWKWARD[len(str(value)) % len(AWKWARD)]}):
            query = urlencode(changed, errors="replace").encode()
            assert_read_or_refused(kind, posted(changed) if real.body else replace(real, query=query))


@pytest.mark.parametrize("kind", ADAPTERS)
@pytest.mark.parametrize("body", [b"", b"[" * 100_000, b"<a>" * 20_000 + b"</a>" * 20_000], ids=len)
def test_an_empty_or_deeply_nested_body_is_unreadable(kind, body):
    with pytest.raises(UnreadableCallback):
        GATEWAYS[kind].read_report(posted(body))


@pytest.mark.parametrize("external", [False, True])
def test_xml_entities_are_refused(tmp_path, external):
    (tmp_path / "code").write_text("1001")
    source = f'SYSTEM "{(tmp_path / "code").as_uri()}"' if external else '"1001"'
    document = f"<!DOCTYPE r [<!ENTITY code {source}>]><r><id>a</id><resultCode>&code;</resultCode></r>"
    with pytest.raises(UnreadableCallback, match="entities"):
        GATEWAYS["link"].read_report(posted(document.encode()))


@pytest.mark.parametrize(
    ("kind", "callback"),
    [
        ("target365", target365_report(lastModified="0001-01-01T00:00:00+00:00")),
        ("link", link_report(1001, timestamp="yesterday")),
        ("steam", steam_report("DELIVERED", dldrtd="0")),
        ("steam", steam_report("DELIVERED", dldrtd="9" * 15)),
    ],
)
def test_a_report_with_a_meaningless_time_is_read_without_it(kind, callback):
    report = GATEWAYS[kind].read_report(callback)
    assert (report.our_id, report.observation.occurred_at) == (ID, None)
