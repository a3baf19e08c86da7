from typing import Literal, Self

from pydantic import Field, PositiveInt, model_validator

from billing.gateways.account import LoginAccount


class SteamAccount(LoginAccount):
    kind: Literal["steam"]
    short_number: str
    client_id: str | None = None
    """The priced push channel. Steam takes none to mean the service without an id."""
    notice_client_id: str | None = None
    """A channel without a price."""
    vat_percent: int | None = Field(default=None, ge=0, le=100)
    validity_minutes: int | None = Field(default=None, ge=1, le=4320)
    join_delay_seconds: int = Field(default=90, ge=90, le=600)
    """From a join message to the first push. At most 10 minutes, since a payment waits no more than 15."""
    mo_prices: dict[str, PositiveInt] = {}
    """Short numbers where the subscriber pays for sending, with the price in cents."""
    low_credit: int = Field(default=1000, ge=0)
    """An alert is sent when Steam says that less is left. 0 sends none."""

    @model_validator(mode="after")
    def _notices_have_their_own_channel(self) -> Self:
        if self.notice_client_id is not None and self.notice_client_id == self.client_id:
            raise ValueError("notice_client_id must name a free channel, not the priced one in client_id")
        return self
