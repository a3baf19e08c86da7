import re
from pathlib import Path

import pytest

from billing.clock import Clock
from billing.gateways.registry import ADAPTERS
from tests.billing.gateways.scripted import TOKEN, Respond, a_notice, posted

DOCS = Path(__file__).parents[3] / "docs"
PAGE = (DOCS / "gateways.md").read_text("utf-8")


@pytest.mark.parametrize("kind", ADAPTERS)
def test_the_gateway_page_names_every_key_and_notice_option(kind):
    names = [kind, *ADAPTERS[kind].account_type.model_fields, *ADAPTERS[kind].notice_options.model_fields]
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def test_the_example_adapter_sends_and_reads(vendor):
    example = {}
    exec(
        re.search(r"```python\n(.*?)```", (DOCS / "adding-a-gateway.md").read_text("utf-8"), re.S)[1], example
    )
    keys = {
        "merchant": "acme",
        "base_url": vendor.url,
        "callback_token": TOKEN,
        "username": "a",
        "password": "b",
    }
    pigeon = example["Pigeon"](
        "main", example["PigeonAccount"](kind="pigeon", **keys), "https://x.example", Clock()
    )
    vendor.will(Respond(200, {"id": "p-1"}))
    assert pigeon.send_notice(a_notice()).gateway_ref == "p-1"
    assert pigeon.read_report(posted({"id": "p-1", "state": "ok"})).observation.delivery == "delivered"
