"""The building blocks of what merchants and finance send in."""

import json
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from billing.errors import InvalidInput

METADATA_BYTES = 16_384
LONGEST_LINE = 255
_CLOCKS_DIFFER_BY = timedelta(minutes=5)


class Input(BaseModel):
    """Strict, so that `true`, `1.0` and `"1"` are not amounts."""

    model_config = ConfigDict(extra="forbid", strict=True)


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be blank")
    return text


def _small(metadata: dict[str, Any]) -> dict[str, Any]:
    if len(json.dumps(metadata, ensure_ascii=False).encode()) > METADATA_BYTES:
        raise ValueError(f"must be at most {METADATA_BYTES} bytes of JSON")
    return metadata


def _number_or_name(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str) or len(str(value)) > 100:
        raise ValueError("must be a LINK category's number or name")
    return value


def _iso_day(value: Any) -> Any:
    try:
        return value if type(value) is date else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("must be a day, such as 2027-01-31") from None


def _iso_moment(value: Any) -> Any:
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)
        if moment.tzinfo and moment.year >= 1970:
            return moment.astimezone(UTC)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("must be a time with its offset, such as 2027-01-31T09:00:00+01:00")


def check_not_ahead(field: str, moment: datetime | None, now: datetime) -> None:
    if moment and moment > now + _CLOCKS_DIFFER_BY:
        raise InvalidInput(field, "lies in the future")


Moment = Annotated[datetime, BeforeValidator(_iso_moment)]
Day = Annotated[date, BeforeValidator(_iso_day)]
Amount = Annotated[int, Field(gt=0, le=10**12, description="In minor units: 4900 is 49.00")]
Line = Annotated[str, Field(min_length=1, max_length=LONGEST_LINE), AfterValidator(_not_blank)]
Note = Annotated[str, Field(min_length=1, max_length=2000), AfterValidator(_not_blank)]
SmsText = Annotated[str, Field(min_length=1, max_length=40_000), AfterValidator(_not_blank)]
Msisdn = Annotated[str, Field(max_length=40, examples=["+4798079008"])]
Age = Annotated[int, Field(ge=0, le=120, description="The lowest age allowed")]
Metadata = Annotated[dict[str, Any], AfterValidator(_small)]
CategoryKey = Annotated[int | str, BeforeValidator(_number_or_name)]


class Undoing(Input):
    note: Note
