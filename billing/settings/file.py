"""Reading the settings from `billing.toml` and the environment."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from pydantic import ValidationError

from billing.errors import ConfigurationError
from billing.settings.service import Settings
from billing.spelling import explain
from billing.store.database import sqlite_url

_PREFIX = "BILLING_"
_FILE_VARIABLE = "BILLING_CONFIG"
_WORD_PROCESSED = re.compile(r"^[^#\n\"']*[“”‘’«»\u00a0]", re.MULTILINE)
_WORDING = {
    "missing": "is missing",
    "model_type": "must be a table",
    "dict_type": "must be a table",
}


def config_path(environment: Mapping[str, str] = os.environ) -> Path:
    return Path(environment.get(_FILE_VARIABLE) or "billing.toml")


def load_settings(environment: Mapping[str, str] = os.environ) -> Settings:
    path = config_path(environment)
    # pydantic-settings would pass over a misspelt variable in silence, so the merge is done here.
    overrides = {
        name: value
        for name, value in environment.items()
        if name.startswith(_PREFIX) and name != _FILE_VARIABLE
    }
    only_environment = overrides and _FILE_VARIABLE not in environment and not path.exists()
    tree = {} if only_environment else _read_toml(path)
    variables = {_override(tree, name, value): name for name, value in overrides.items()}
    settings = parse_settings(tree, variables)
    if settings.stops_file:
        beside_it = (path.parent / settings.stops_file.expanduser()).resolve()
        settings = settings.model_copy(update={"stops_file": beside_it})
    url = sa.make_url(settings.database_url)
    if url.get_backend_name() != "sqlite":
        return settings
    # Beside the file, so that cron and a shell in another folder open the same database.
    database = (path.parent / Path(url.database or "").expanduser()).resolve()
    return settings.model_copy(update={"database_url": sqlite_url(database)})


def parse_settings(tree: Mapping[str, Any], variables: Mapping[str, str] | None = None) -> Settings:
    """`variables` names the environment variable that set a key."""
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        problems = []
        for fault in error.errors():
            key = ".".join(map(str, fault["loc"]))
            if variables and key in variables:
                key += f" (set by {variables[key]})"
            problem = _WORDING.get(fault["type"]) or explain(fault, Settings, "key")
            problems.append(f"{key}: {problem}" if key else problem)
        raise ConfigurationError(f"the configuration is wrong: {'; '.join(problems)}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise ConfigurationError(
            f"{path} does not exist; run `strex-billing init`, or set {_FILE_VARIABLE}"
        ) from None
    except OSError as error:
        raise ConfigurationError(f"{path} cannot be read: {error.strerror}") from None
    marked_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if marked_utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigurationError(f"{path}, line {line}: the file is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        hint = "; use straight quotes and plain spaces" if _WORD_PROCESSED.search(text) else ""
        raise ConfigurationError(f"{path} is not valid TOML: {error}{hint}") from None


def _override(tree: dict[str, Any], variable: str, value: str) -> str:
    """Returns the dotted key that was set."""

    def existing(table: dict[str, Any], key: str) -> str:
        """A variable cannot spell a hyphen or keep its case."""
        return next((name for name in table if name.lower().replace("-", "_") == key), key)

    *tables, key = variable.removeprefix(_PREFIX).lower().split("__")
    path = []
    for name in tables:
        path.append(existing(tree, name))
        tree = tree.setdefault(path[-1], {})
        if not isinstance(tree, dict):
            raise ConfigurationError(f"{variable}: {name} is not a table")
    key = existing(tree, key)
    try:
        tree[key] = json.loads(value) if value.startswith(("[", "{")) else value
    except ValueError:
        tree[key] = value
    return ".".join([*path, key])
