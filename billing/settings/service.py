"""Every configuration key, with its default and its checks."""

from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from pydantic import BeforeValidator, Field, IPvAnyNetwork, SecretStr, field_validator, model_validator

from billing.gateways.account import Account
from billing.gateways.registry import ADAPTERS
from billing.sections import BaseAddress, Section, WebAddress
from billing.settings.alerts import AlertSettings
from billing.settings.books import ExportSettings, JournalSettings, MerchantVat, VatClass
from billing.settings.console import ConsoleSettings
from billing.settings.notices import NoticeSettings
from billing.settings.renewals import RenewalSettings
from billing.settings.retention import RetentionSettings
from billing.settings.webhook_secret import WebhookSecret
from billing.spelling import suggestion

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,49}$")]


def _as_its_kind(table: Any) -> Account:
    kind = table.get("kind") if isinstance(table, dict) else None
    if not isinstance(kind, str) or kind not in ADAPTERS:
        raise ValueError(f"kind must be one of {', '.join(ADAPTERS)}{suggestion(kind, ADAPTERS)}")
    account: Account = ADAPTERS[kind].account_type.model_validate(table)
    return account


class NumberLimitSettings(Section):
    """`[merchants.NAME.limits]`, for one number's one-off charges that have not failed."""

    count: int | None = Field(default=None, ge=1)
    amount: int | None = Field(default=None, ge=1)
    hours: int = Field(default=24, ge=1, le=8784)

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not (self.count or self.amount):
            raise ValueError("needs a count, an amount or both")
        return self


class Merchant(Section):
    default_gateway: str | None = None
    """May be left out by a merchant with one account."""
    notice_gateway: str | None = None
    max_amount: int = Field(default=500_000, ge=1)
    auto_reverse_up_to: int = Field(default=0, ge=0)
    second_approval_above: int | None = Field(default=None, ge=0)
    max_codes_per_hour: int = Field(default=5, ge=1)
    max_answers_per_day: int = Field(default=5, ge=1)
    """Free answers to one number. Two machines could otherwise answer each other for ever."""
    price_notice_days: int = Field(default=30, ge=1, le=365)
    grace_days: int = Field(default=3, ge=0, le=365)
    """How long access lasts past the paid days, while a renewal is due, under way or being retried."""
    stop_words: list[Annotated[str, Field(pattern=r"^[^\W_]+$")]] = []
    """More words that stop in a short message."""
    limits: NumberLimitSettings | None = None
    renewals: RenewalSettings = RenewalSettings()
    webhook_url: WebAddress | None = None
    webhook_secret: WebhookSecret | None = None
    previous_webhook_secret: WebhookSecret | None = None
    """Signs as well, while the receiver still has it."""
    notices: NoticeSettings = NoticeSettings()
    vat: MerchantVat = MerchantVat()

    @model_validator(mode="after")
    def _webhooks_can_be_signed(self) -> Self:
        if self.webhook_url and not self.webhook_secret:
            raise ValueError("webhook_url needs a webhook_secret")
        return self


class Settings(Section):
    database_url: str = Field(default="sqlite:///billing.db", repr=False)
    public_url: BaseAddress
    timezone: ZoneInfo = ZoneInfo("Europe/Oslo")
    trusted_proxies: list[IPvAnyNetwork] = []
    """Whose X-Forwarded-For header is believed."""
    metrics_token: SecretStr | None = Field(default=None, min_length=24)
    stop_key: SecretStr | None = Field(default=None, min_length=24)
    stops_file: Path | None = None
    max_clock_skew_minutes: int = Field(default=60, ge=0, le=10**7)
    """0 turns the check off."""
    second_approval_above: int | None = Field(default=None, ge=0)
    """For the merchants that have none of their own."""
    alerts: AlertSettings = AlertSettings()
    console: ConsoleSettings = ConsoleSettings()
    journal: JournalSettings = JournalSettings()
    vat: dict[Name, VatClass] = {}
    exports: ExportSettings | None = None
    retention: RetentionSettings = RetentionSettings()
    merchants: dict[Name, Merchant] = {}
    gateways: dict[Name, Annotated[Account, BeforeValidator(_as_its_kind)]] = {}

    @field_validator("database_url")
    @classmethod
    def _database_is_supported(cls, url: str) -> str:
        url = url.replace("postgres://", "postgresql://", 1)
        try:
            parsed = sa.make_url(url)
        except (sa.exc.ArgumentError, ValueError):
            raise ValueError("must look like sqlite:///billing.db or postgresql://user@host/name") from None
        if parsed.get_backend_name() not in ("sqlite", "postgresql"):
            raise ValueError("must be a sqlite:// or postgresql:// address")
        if parsed.get_backend_name() == "sqlite" and parsed.database in (None, "", ":memory:"):
            raise ValueError("must name a file, since payments have to outlive the process")
        return url

    @model_validator(mode="after")
    def _names_refer_to_something(self) -> Self:
        owners = {f"gateways.{name}": account.merchant for name, account in self.gateways.items()}
        for group, grant in self.console.oidc.groups.items() if self.console.oidc else ():
            if grant.merchant:
                owners[f"console.oidc.groups.{group}"] = grant.merchant
        for table, owner in owners.items():
            if owner not in self.merchants:
                near = suggestion(owner, self.merchants)
                raise ValueError(f"{table}.merchant: there is no merchant {owner!r}{near}")
        for name, merchant in self.merchants.items():
            for named in (merchant.vat.default, *merchant.vat.categories.values()):
                if named is not None and named not in self.vat:
                    raise ValueError(f"merchants.{name}.vat: there is no [vat.{named}]")
            for key in ("default_gateway", "notice_gateway"):
                gateway = getattr(merchant, key)
                if gateway is not None and gateway not in self.accounts_of(name):
                    near = suggestion(gateway, self.accounts_of(name))
                    raise ValueError(f"merchants.{name}.{key}: {name} has no gateway {gateway!r}{near}")
        return self

    def accounts_of(self, merchant: str) -> list[str]:
        return [name for name, account in self.gateways.items() if account.merchant == merchant]
