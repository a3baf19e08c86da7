"""Whether Target365 knows the account as it is configured, and for how much longer."""

from contextlib import suppress
from datetime import date, timedelta
from urllib.parse import quote, urlsplit

from billing.errors import GatewayUnavailable
from billing.gateways.http import GARBLED, CallFailed
from billing.gateways.parsing import Fields, clean
from billing.gateways.target365.account import Target365Account
from billing.gateways.target365.client import Client
from billing.gateways.wire import UnreadableCallback

_WARN_WITHIN = timedelta(days=30)
_NO_EXPIRY = "an API key lasts 365 days by default; set api_key_expires_on to be warned in time"


def check_merchant(client: Client, account: Target365Account) -> None:
    """Not `ping`, which answers without a key."""
    document = client.fetch(f"strex/merchants/{quote(account.strex_merchant_id, safe='')}")
    if document is None:
        raise GatewayUnavailable(
            f"the vendor has no merchant {account.strex_merchant_id!r}; check strex_merchant_id and base_url"
        )
    if not isinstance(document, dict):
        raise CallFailed(GARBLED)
    listed = Fields(document).raw("shortNumberIds")
    if isinstance(listed, list):
        numbers = [clean(str(number_id), 20).rpartition("-")[2] for number_id in listed]
        if account.short_number not in numbers:
            has = ", ".join(numbers) or "none"
            raise GatewayUnavailable(
                f"short_number {account.short_number} is not this merchant's; it has {has}"
            )


def expiry_cautions(client: Client, account: Target365Account, today: date) -> list[str]:
    if account.key_name:
        key, last_day = f"the signing key {account.key_name}", _expiry_of(client, account.key_name)
    elif account.api_key_expires_on:
        key, last_day = "the API key", account.api_key_expires_on
    else:
        is_sandbox = urlsplit(account.base_url).hostname in ("127.0.0.1", "::1", "localhost")
        return [] if is_sandbox else [_NO_EXPIRY]
    if last_day is None or last_day - today > _WARN_WITHIN:
        return []
    return [f"{key} {'expired' if last_day < today else 'expires'} on {last_day}; make a new one"]


def _expiry_of(client: Client, key_name: str) -> date | None:
    # A vendor that does not answer is for `check_merchant` to report.
    with suppress(CallFailed, UnreadableCallback):
        expiry = Fields(client.fetch(f"client/public-keys/{quote(key_name, safe='')}")).moment("expiry")
        return expiry.date() if expiry else None
    return None
