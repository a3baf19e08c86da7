import re
from pathlib import Path

import phonenumbers

from sandbox.faults import MAGIC_FAULTS
from sandbox.subscribers import MAGIC_FATES, MAGIC_PREFIXES
from sandbox.switches import Switch
from service.demo.wiring import sandbox_accounts
from tests.support.processes import ROOT
from tests.support.switches import ACCOUNT_OF

MANUAL = (Path(__file__).parents[2] / "docs/sandbox.md").read_text("utf-8")
MAGIC = MAGIC_FATES | MAGIC_FAULTS


def test_the_manual_lists_every_magic_number_rightly():
    endings = re.findall(r"^\| (\d\d) \| `(\w+)`", MANUAL, re.MULTILINE)
    listed = {prefix + ending: name for prefix in MAGIC_PREFIXES for ending, name in endings}
    listed |= dict(re.findall(r"`(\+\d+)` is `(\w+)`", MANUAL))
    assert listed == MAGIC
    assert all(f"`{prefix}`" in MANUAL for prefix in MAGIC_PREFIXES)


def test_magic_numbers_are_valid_and_have_one_meaning():
    assert not MAGIC_FATES.keys() & MAGIC_FAULTS.keys()
    ours = [number for number in MAGIC if number.startswith(MAGIC_PREFIXES)]
    assert all(phonenumbers.is_valid_number(phonenumbers.parse(number)) for number in ours)


def test_the_manual_gives_each_accounts_settings():
    for account in sandbox_accounts("http://127.0.0.1:8900").values():
        [row] = re.findall(rf"^\| `{account.pop('kind')}` .*", MANUAL, re.MULTILINE)
        assert [key for key, value in account.items() if f'{key} = "{value}"' not in row] == []


def test_each_assumption_has_a_switch_and_each_switch_an_assumption():
    table = (ROOT / "docs/assumptions.md").read_text("utf-8")
    assert list(ACCOUNT_OF) == list(Switch)
    assert len(re.findall(r"^\| ", table, re.MULTILINE)) == 1 + len(Switch)
