import sqlite3
from contextlib import closing

import pytest
from click.testing import CliRunner

from billing.settings.file import load_settings
from service.cli.main import build_cli

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words, **env: CliRunner().invoke(build_cli(), words, env=env, catch_exceptions=False)


def test_each_first_step_names_the_one_before_it(command, tmp_path):
    assert "run `strex-billing init`" in command("migrate").stderr
    assert command("init").exit_code == 0
    assert "run `strex-billing migrate`" in command("keys", "list").stderr
    assert command("migrate").exit_code == command("migrate").exit_code == 0
    assert command("keys", "list").exit_code == 0
    assert {(tmp_path / name).stat().st_mode & 0o777 for name in ("billing.toml", "billing.db")} == {0o600}


def test_init_writes_fresh_secrets_and_never_overwrites(command):
    command("init")
    command("init", BILLING_CONFIG="other.toml")
    both = [load_settings({}), load_settings({"BILLING_CONFIG": "other.toml"})]
    tokens = [account.callback_token for settings in both for account in settings.gateways.values()]
    assert len(set(tokens)) == len(tokens) >= 4

    again = command("init")
    assert (again.exit_code, load_settings({})) == (1, both[0])


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("sqlite:///nowhere/billing.db", "nowhere does not exist"),
        ("sqlite:///billing.toml", "file is not a database"),
        ("postgresql://billing:hunter2-hunter2@/billing?host={folder}", "the database is unavailable"),
    ],
)
def test_a_database_that_cannot_be_opened_gets_one_line(command, tmp_path, url, cause):
    command("init")
    result = command("migrate", BILLING_DATABASE_URL=url.format(folder=tmp_path))
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert cause in result.stderr
    assert "hunter2" not in result.stderr


@pytest.mark.parametrize("words", [["migrate"], ["worker"], ["reconcile"], ["keys", "list"]])
def test_a_schema_newer_than_the_code_is_refused(command, words):
    command("init")
    command("migrate")
    with closing(sqlite3.connect("billing.db")) as connection, connection:
        connection.execute("INSERT INTO alembic_version VALUES ('9999')")
    result = command(*words)
    assert result.exit_code == 1
    assert "(9999) is newer than this version" in result.stderr


def test_a_key_works_until_it_is_revoked_and_is_never_shown_again(site):
    created = site.command("keys", "create", "--merchant", "acme", "--name", "Kiosk")
    (key,) = created.stdout.splitlines()
    headers = {"Authorization": f"Bearer {key}"}
    assert site.shop.request("GET", "/v1/payments", headers=headers).status_code == 200

    revoked = site.command("keys", "revoke", key)
    assert site.shop.request("GET", "/v1/payments", headers=headers).status_code == 401
    listed = site.command("keys", "list").stdout
    (row,) = [line.split() for line in listed.splitlines() if "Kiosk" in line]
    assert row == [key[:13], "merchant", "acme", "Kiosk", "2027-01-11", "revoked"]
    assert key[14:] not in listed + revoked.output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["create"], "--merchant NAME or --role finance"),
        (["create", "--merchant", "nobody"], "must be one of: acme, rival"),
        (["create", "--role", "support", "--merchant", "acne"], "did you mean `acme`?"),
        (["create", "--role", "finance", "--name", "a\udcff"], "name: must be"),
        (["revoke", "sb_0000000000"], "no such key"),
    ],
)
def test_a_mistake_with_keys_is_named(site, words, cause):
    result = site.command("keys", *words)
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr
