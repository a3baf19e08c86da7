import re
from typing import get_args

import click
import pytest
from pydantic import BaseModel

from billing.cases.tables import CaseKind
from billing.facts import FailureCode
from billing.gateways.registry import ADAPTERS
from billing.reversals.tables import ReversalReason, ReversalStatus
from billing.settings.file import parse_settings
from billing.settings.service import Settings
from service.app import create_app
from service.cli.main import build_cli
from service.wiring import new_runtime
from tests.support.processes import ROOT

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
INTERFACE = PAGES[ROOT / "docs" / "interface.md"]


def test_the_interface_names_exactly_the_routes_that_exist():
    app = create_app(new_runtime(parse_settings({"public_url": "http://127.0.0.1:1"})))
    served = {
        f"{method} {re.sub('<.*?>', '*', rule.rule)}"
        for rule in app.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
        if rule.rule.startswith("/v1/")
    }
    assert {re.sub("{.*?}", "*", route) for route in re.findall(r"`([A-Z]+ /v1/.*?)`", INTERFACE)} == served


def command_names(group):
    for name in group.commands:
        command = group.get_command(click.Context(group), name)
        inner = command_names(command) if isinstance(command, click.Group) else [""]
        yield from (f"{name} {word}".strip() for word in inner)


def test_the_interface_names_exactly_the_commands_that_exist():
    first_cells = re.findall(r"^\| (`.*?) \|", INTERFACE.partition("## Commands")[2], re.MULTILINE)
    assert set(re.findall("`(.*?)`", " ".join(first_cells))) == set(command_names(build_cli()))


def keys_of(shape):
    if isinstance(shape, type) and issubclass(shape, BaseModel):
        for name, field in shape.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for inner in get_args(shape):
        yield from keys_of(inner)


def test_every_configuration_key_is_documented():
    models = [Settings, *(adapter.account_type for adapter in ADAPTERS.values())]
    code = " ".join(code for text in PAGES.values() for code in re.findall("```toml[^`]*```|`[^`\n]+`", text))
    assert {key for model in models for key in keys_of(model)} - set(re.findall(r"\w+", code)) == set()


@pytest.mark.parametrize("codes", [FailureCode, CaseKind, ReversalReason, ReversalStatus])
def test_every_code_is_explained(codes):
    assert [code for code in codes if f"`{code}`" not in PAGES[ROOT / "docs" / "payments.md"]] == []


def test_every_python_file_that_is_named_exists():
    tops = ("billing", "reconciler", "reports", "service", "sandbox", "benchmarks", "tests")
    files = [
        path.as_posix()
        for path in [*ROOT.glob("*.py"), *(p for top in tops for p in (ROOT / top).rglob("*.py"))]
    ]
    named = {name for text in PAGES.values() for name in re.findall(r"`([\w/]+\.py)`", text)}
    assert {name for name in named if not any(file.endswith(f"/{name}") for file in files)} == set()


def anchors_of(text):
    headings = re.findall("^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            assert target.exists(), f"{path.name}: {file}"
            assert not anchor or anchor in anchors_of(PAGES[target]), f"{path.name}: {file}#{anchor}"
    readme, *manual = PAGES
    assert [path.name for path in manual if f"(docs/{path.name})" not in PAGES[readme]] == []
