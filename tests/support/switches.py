"""What docs/assumptions.md says of each switch of the sandbox."""

import re

from sandbox.switches import Switch
from tests.support.processes import ROOT

_ACCOUNTS = {"Target365": "strex", "LINK": "link", "Steam": "steam", "NTH": "nth", "NRS": "nrs"}
_TABLE = (ROOT / "docs" / "assumptions.md").read_text("utf-8")
_ROWS = re.findall(r"^\| (\w+)[\w, ]* \|.*\| `(\w+)` \|(.*)\|$", _TABLE, re.MULTILINE)

ACCOUNT_OF = {Switch(name): _ACCOUNTS[vendor] for vendor, name, _ in _ROWS}
NEED_A_STATEMENT = {Switch(name) for _, name, result in _ROWS if "**statement**" in result}
