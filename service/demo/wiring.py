"""Connecting a configuration and the sandbox to each other."""

from typing import Any

from billing.gateways.target365.account import Target365Account
from billing.gateways.target365.signing import load_private_key
from billing.settings.service import Settings
from sandbox import nrs, nth
from sandbox.link import simulator as link
from sandbox.steam import simulator as steam
from sandbox.target365 import access as target365
from sandbox.vendors import Sandbox

# The optional keys that let the "steam" account send notices and take MO-billed messages.
STEAM_OPTIONS = {
    "notice_client_id": steam.FREE_CLIENT_ID,
    "mo_prices": {steam.MO_BILLED_NUMBER: steam.MO_PRICE},
}


def sandbox_accounts(sandbox_url: str) -> dict[str, dict[str, Any]]:
    """An account at each simulated vendor, by name, lacking only `merchant` and `callback_token`."""
    return {
        "strex": {
            "kind": "target365",
            "base_url": f"{sandbox_url}/target365",
            "api_key": target365.API_KEY,
            "strex_merchant_id": target365.MERCHANT_ID,
            "short_number": "2002",
        },
        "link": {
            "kind": "link",
            "base_url": f"{sandbox_url}/link",
            "username": link.USERNAME,
            "password": link.PASSWORD,
            "platform_id": link.PLATFORM_ID,
            "platform_partner_id": link.PLATFORM_PARTNER_ID,
            "gate_id": link.GATE_ID,
            "strex_merchant_id": link.STREX_USERNAME,
            "short_number": link.SHORT_NUMBER,
        },
        "steam": {
            "kind": "steam",
            "base_url": f"{sandbox_url}/steam",
            "username": steam.USERNAME,
            "password": steam.PASSWORD,
            "short_number": steam.SHORT_NUMBER,
        },
        "nth": {
            "kind": "nth",
            "base_url": f"{sandbox_url}/nth",
            "username": nth.USERNAME,
            "password": nth.PASSWORD,
            "sender": "Sandbox",
        },
        "nrs": {
            "kind": "nrs",
            "base_url": f"{sandbox_url}/nrs",
            "username": nrs.USERNAME,
            "password": nrs.PASSWORD,
            "sender": "Sandbox",
        },
    }


def point_callbacks_at(sandbox: Sandbox, settings: Settings) -> None:
    """Does what a vendor's support would: enters our callback addresses. Each kind's first account wins."""
    for name, account in reversed(settings.gateways.items()):
        callbacks = f"{settings.public_url}/callbacks/{name}/{account.callback_token.get_secret_value()}"
        if account.kind == "link":
            sandbox.link.gate.url = f"{callbacks}/dlr"
            sandbox.link.gate.inbound_url = f"{callbacks}/inbound"
        elif account.kind == "target365":
            sandbox.target365.keywords.forward_url = f"{callbacks}/inbound"
        elif account.kind == "steam":
            sandbox.steam.dlr_url = f"{callbacks}/dlr"
            sandbox.steam.inbound_url = f"{callbacks}/inbound"
        elif account.kind == "nth":
            sandbox.nth.dlr_url = f"{callbacks}/dlr"


def enter_signing_keys(sandbox: Sandbox, settings: Settings) -> None:
    for account in settings.gateways.values():
        if isinstance(account, Target365Account) and account.key_name and account.private_key:
            key = load_private_key(account.private_key.get_secret_value()).public_key()
            sandbox.target365.access.client_keys.setdefault(account.key_name, key)
