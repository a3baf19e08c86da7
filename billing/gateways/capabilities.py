"""What an adapter declares of itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from billing.errors import InvalidInput
from billing.facts import Method
from billing.gateways.wire import Notice
from billing.spelling import explain, suggestion


@dataclass(frozen=True)
class Capabilities:
    max_segments: int
    region: str = "NO"
    """The country of numbers typed without a country code."""
    methods: tuple[Method, ...] = ()
    currencies: Mapping[str, str] = field(default_factory=dict)
    """Each currency, the default first, with the prefix of the numbers that pay in it."""
    batch_size: int = 1
    """How many renewals one call takes."""
    notice_batch_size: int = 1
    """Above 1, `send_notices` takes that many, and the gateway never sends one id twice."""
    receipts: bool = False
    """A charge without an SMS of its own can carry the text of the gateway's receipt."""
    four_byte_characters: bool = True
    polls: bool = False
    """It can be asked about a charge, and so a charge that it never saw can be sent again."""
    gives_own_ids: bool = True
    """Its replies or reports may name a charge by an id that is not ours."""
    reverses: bool = False
    sms_confirmation: bool = False
    age_limit: bool = False
    keeps_consent: bool = False
    """Recurring consent is registered at the gateway, and must be ended there."""
    marks_first_charge: bool = False
    """It needs `Charge.billed_before`."""
    answers_inbound: bool = False
    """The reply to an inbound message, and its price, go in the HTTP response."""
    join_delay: timedelta = timedelta(0)
    """How long after a number's join message a charge must wait."""
    checks_subscribers: bool = False
    validity_minutes: range = range(1, 2881)
    """How long a notice may be asked to wait for the phone."""


class NoticeOptions(BaseModel):
    """What a notice may carry beyond its text. An adapter that takes any extends this."""

    model_config = ConfigDict(extra="forbid", strict=True)

    @classmethod
    def of(cls, notice: Notice) -> Self:
        try:
            return cls.model_validate(dict(notice.options))
        except ValidationError as error:
            fault = error.errors()[0]
            name = ".".join(["options", *map(str, fault["loc"])])
            unknown = fault["type"] == "extra_forbidden"
            near = suggestion(fault["loc"][-1], cls.model_fields) if unknown else ""
            problem = f"is not an option of this gateway{near}" if unknown else explain(fault)
            raise InvalidInput(name, problem) from None
