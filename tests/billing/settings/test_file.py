from pathlib import Path

import pytest

from billing.errors import ConfigurationError
from billing.settings.file import load_settings
from billing.store.database import Database

SECRET = "a-secret-of-more-than-24-characters"
CONFIGURATION = f"""\
public_url = "http://127.0.0.1:8000"  # på denne maskinen

[merchants.acme]

[gateways.My-Strex]
kind = "target365"
merchant = "acme"
base_url = "http://127.0.0.1:8900/target365"
api_key = "{SECRET}"
strex_merchant_id = "mer_test"
short_number = "2002"
callback_token = "{SECRET}"
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content=CONFIGURATION, folder=tmp_path, **environment):
        path = folder / "billing.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings({"BILLING_CONFIG": str(path)} | environment)

    return write_and_load


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("public_url", "publik_url", "publik_url: is not a known key"),
        ("api_key", "apikey", "gateways.My-Strex.apikey: is not a known key"),
        ('short_number = "2002"', "", "gateways.My-Strex.short_number: is missing"),
        ('"target365"\n', '"strex"\n', "gateways.My-Strex: kind must be one of"),
        ('merchant = "acme"', 'merchant = "acne"', "gateways.My-Strex.merchant: there is no merchant 'acne'"),
        ('"http://127.0.0.1:8900', '"127.0.0.1:8900', "gateways.My-Strex.base_url: must be an http"),
        ('token = "', 'token = "/', "gateways.My-Strex.callback_token: must be at least 24"),
        ("[merchants.acme]", 'timezone = "Oslo"\n[merchants.acme]', "timezone: "),
        ("[merchants.acme]", "[merchants.acme]\nmax_amount = 49.5", "merchants.acme.max_amount: "),
        ("[merchants.acme]", "[[merchants.acme]]", "merchants.acme: must be a table"),
        (f'api_key = "{SECRET}"', f"api_key = {SECRET}", "line 9"),
        (f'api_key = "{SECRET}"', f"api_key = “{SECRET}”", "use straight quotes"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_shown(load, old, new, message):
    with pytest.raises(ConfigurationError) as refusal:
        load(CONFIGURATION.replace(old, new))
    assert message in str(refusal.value)
    assert SECRET not in str(refusal.value)


def test_the_environment_overrides_any_key(load):
    settings = load(BILLING_GATEWAYS__MY_STREX__CONNECTIONS="3", BILLING_TRUSTED_PROXIES='["10.0.0.0/8"]')
    assert settings.gateways["My-Strex"].connections == 3
    assert [str(network) for network in settings.trusted_proxies] == ["10.0.0.0/8"]


@pytest.mark.parametrize("variable", ["BILLING_DATABASE", "BILLING_GATEWAYS__MY_STREX__CONNECTIONS"])
def test_a_mistake_in_the_environment_names_its_variable(load, variable):
    with pytest.raises(ConfigurationError, match=f"set by {variable}"):
        load(**{variable: "many"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load(CONFIGURATION.replace("\n", "\r\n").encode(encoding)) == load()


def test_a_legacy_code_page_is_refused_with_its_line(load):
    with pytest.raises(ConfigurationError, match="line 1: the file is not UTF-8"):
        load(CONFIGURATION.encode("cp1252"))


def test_the_database_lies_beside_the_file_whatever_the_folder_is_called(load, tmp_path):
    folder = Path(tmp_path, "blåbær 100%25 ?#").resolve()
    folder.mkdir()
    assert Database(load(folder=folder).database_url).path == folder / "billing.db"
