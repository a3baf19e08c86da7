"""A command imports only what it uses."""

import os
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from service.cli.main import build_cli
from tests.support.processes import ROOT

TELLING_ITS_MODULES = """
import atexit, pathlib, sys
from service.cli.main import main

atexit.register(lambda: pathlib.Path("modules").write_text(" ".join(sys.modules)))
main()
"""
HEAVY = {"apiflask", "apprise", "apscheduler", "flask", "granian", "numpy", "pandas", "sandbox", "xlsxwriter"}


@pytest.fixture
def modules_of(tmp_path):
    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-c", TELLING_ITS_MODULES, *words]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
        return set((tmp_path / "modules").read_text().split())

    return run


def test_the_help_imports_no_command_and_no_library_but_click(modules_of):
    modules = modules_of("--help")
    assert not modules & (HEAVY | {"billing", "pydantic", "sqlalchemy", "structlog"})
    assert {name for name in modules if name.startswith("service.")} == {"service.cli", "service.cli.main"}


def test_a_small_command_imports_no_web_framework_no_pandas_and_no_sandbox(modules_of):
    for command in ("init", "migrate", "keys create --role finance", "holds create --note Why"):
        modules = modules_of(*command.split())
        assert "sqlmodel" in modules
        assert not modules & HEAVY, command


def test_the_list_of_commands_says_what_each_says_of_itself():
    cli = build_cli()
    for name, listed in cli.commands.items():
        command = cli.get_command(click.Context(cli), name)
        assert (command.name, command.get_short_help_str(200)) == (name, listed.help)


def test_the_help_lists_every_command():
    cli = build_cli()
    lines = CliRunner().invoke(cli, ["--help"]).output.partition("Commands:\n")[2].splitlines()
    assert [line.split()[0] for line in lines] == sorted(cli.commands)
