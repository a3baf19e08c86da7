"""What every table of the configuration file is built from."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict


def _check_web_address(address: str) -> str:
    parts = urlsplit(address)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or " " in address:
        raise ValueError("must be an http:// or https:// address, with no space")
    return address


WebAddress = Annotated[str, AfterValidator(_check_web_address)]
BaseAddress = Annotated[WebAddress, AfterValidator(lambda address: address.rstrip("/"))]


class Section(BaseModel):
    """A table of the configuration file."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
        str_strip_whitespace=True,
        str_min_length=1,
    )
