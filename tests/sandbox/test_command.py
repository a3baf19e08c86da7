"""`strex-billing sandbox` as a real process."""

import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from target365_sdk.helpers.http_client import HttpClient

from service.cli.main import build_cli
from tests.support.processes import Processes, eventually, free_port, http, status_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:target365_sdk")


def test_a_signing_client_gets_the_answers_that_the_node_sdk_expects(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    key, port = ec.generate_private_key(ec.SECP256R1()), free_port()
    pem = key.public_key().public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    (tmp_path / "public.pem").write_bytes(pem)
    url = f"http://127.0.0.1:{port}"
    client = HttpClient(f"{url}/target365/", "shop", f"{key.private_numbers().private_value:064x}")
    message = {"sender": "Avis", "recipient": "+4798079008", "content": "Hei"}
    terms = {"merchantId": "mer_test", "price": 1, "serviceCode": "14002", "invoiceText": "Gave"}
    charge = terms | {"transactionId": "t1", "shortNumber": "2002", "recipient": "+4798079008"}

    with Processes(tmp_path) as processes:
        options = "--signing-key", "shop", "public.pem", "--switch", "old_address_is_gone"
        processes.start("sandbox", "--port", port, *options)
        eventually(lambda: status_of(url))
        assert client.get("api/ping").json() == "pong"
        assert client.get("api/client/public-keys/shop").json()["name"] == "shop"
        created = [
            client.post("api/strex/transactions", charge),
            client.delete("api/strex/transactions/t1"),
            client.post("api/out-messages", message),
            client.post("api/out-messages/batch", [message, message]),
        ]
        assert [response.status_code for response in created] == [201] * 4
        ids = [response.headers["Location"].rpartition("/")[2] for response in created]
        assert ids[:2] == ["t1", "-t1"]
        assert client.get(f"api/out-messages/{ids[2]}").json()["delivered"]
        assert http("POST", f"{url}/nrs/rest/message").status_code == 404


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        (["--signing-key", "shop", __file__], "not an unencrypted P-256 key"),
        (["--switch", "x"], "repeat_is_charged"),
    ],
)
def test_a_bad_option_is_explained(options, problem):
    result = CliRunner().invoke(build_cli(), ["sandbox", "--port", "0", *options], catch_exceptions=False)
    assert (result.exit_code > 0, problem in result.output) == (True, True)
