"""The settings that every gateway account has. Each adapter adds its vendor's own."""

from dataclasses import replace
from datetime import date
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, IPvAnyNetwork, SecretStr, field_validator

from billing.categories import CategoryOverride, CategoryTable
from billing.errors import InvalidInput
from billing.fees import FeeRule
from billing.gateways.wire import Reply
from billing.msisdn import is_strex_test_number
from billing.sections import BaseAddress, Section
from billing.sms import SENDER_RULE, kind_of_sender

_TEST_HOSTS = ("test.target365.io", "127.0.0.1", "::1", "localhost")


def _check_sender(sender: str) -> str:
    if kind_of_sender(sender) is None:
        raise ValueError(SENDER_RULE)
    return sender


Sender = Annotated[str, AfterValidator(_check_sender)]


class Account(Section):
    kind: str
    merchant: str
    base_url: BaseAddress
    callback_token: SecretStr
    previous_callback_token: SecretStr | None = None
    """Taken as well, while the vendor still has it."""
    connections: int = Field(default=16, ge=1, le=256)
    timeout_seconds: float = Field(default=30, gt=0, le=45)
    rate_limit: int | None = Field(default=None, ge=1)
    """Charges and messages a second, over all nodes."""
    allowed_addresses: list[IPvAnyNetwork] = []
    """Where callbacks may come from. Empty allows all."""
    categories: dict[str, CategoryOverride] = {}
    fees: list[FeeRule] = []
    payout_payers: list[Annotated[str, Field(min_length=3, max_length=140)]] = []
    """The names or account numbers that its payouts come from, as the bank shows them."""
    customer_number: int | None = Field(default=None, ge=1)
    """The gateway's number in the accounting system."""
    observe_until: date | None = None
    """Before this local day another system bills, and the service only reads from the vendor."""
    books_start_on: date | None = None
    """External payments from before this day are history, and stay out of the ledger."""
    allow_test_numbers: bool | None = None
    """By default, only where no money is real."""

    @property
    def is_for_tests(self) -> bool:
        return urlsplit(self.base_url).hostname in _TEST_HOSTS

    def refuses(self, msisdn: str) -> bool:
        """Target365 says that one of Strex's test numbers has paid, in production too."""
        if not is_strex_test_number(msisdn):
            return False
        return not (self.is_for_tests if self.allow_test_numbers is None else self.allow_test_numbers)

    @property
    def callback_tokens(self) -> list[str]:
        """The current one first."""
        return [
            token.get_secret_value() for token in (self.callback_token, self.previous_callback_token) if token
        ]

    def without_secrets(self, reply: Reply, code: str | None = None) -> Reply:
        """A vendor's error may quote the request, and a reply's detail is stored and shown."""
        if not reply.detail:
            return reply
        secrets = [value.get_secret_value() for _, value in self if isinstance(value, SecretStr)]
        detail = reply.detail
        for secret in filter(None, [*secrets, code]):
            detail = detail.replace(secret, "***")
        return replace(reply, detail=detail)

    @field_validator("callback_token", "previous_callback_token")
    @classmethod
    def _token_is_long_and_fits_a_path(cls, token: SecretStr) -> SecretStr:
        value = token.get_secret_value()
        if (
            len(value) < 24
            or not value.isascii()
            or not value.translate({ord(c): None for c in "-_.~"}).isalnum()
        ):
            raise ValueError("must be at least 24 characters: letters, digits and - _ . ~")
        return token

    @field_validator("categories")
    @classmethod
    def _categories_exist(cls, overrides: dict[str, CategoryOverride]) -> dict[str, CategoryOverride]:
        try:
            CategoryTable(overrides)
        except InvalidInput as error:
            raise ValueError(error.problem) from None
        return overrides

    @field_validator("fees")
    @classmethod
    def _fees_do_not_overlap(cls, rules: list[FeeRule]) -> list[FeeRule]:
        if len({(rule.business_model, rule.starts_on) for rule in rules}) < len(rules):
            raise ValueError("two rules have the same business_model and starts_on")
        return rules


class LoginAccount(Account):
    username: str
    password: SecretStr

    @property
    def basic_login(self) -> tuple[bytes, bytes]:
        """As UTF-8, since requests would fail on a password outside Latin-1."""
        return self.username.encode(), self.password.get_secret_value().encode()
