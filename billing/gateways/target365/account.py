import re
from datetime import date
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from billing.gateways.account import Account
from billing.gateways.target365.signing import load_private_key
from billing.sections import BaseAddress

_ONE_CLICK_PAGES = {
    "shared.target365.io": "https://betal.strex.no",
    "test.target365.io": "https://test-strex.target365.io",
}


class Target365Account(Account):
    kind: Literal["target365"]
    strex_merchant_id: str
    short_number: str
    api_key: SecretStr | None = None
    api_key_expires_on: date | None = Field(default=None, strict=False)
    """Only for `doctor`'s warning, since the vendor cannot be asked."""
    key_name: str | None = Field(default=None, pattern=r"^[ -9;-~]+$")
    """ASCII without a colon, since it is the first part of a header that colons divide."""
    private_key: SecretStr | None = None
    require_signature: bool = False
    send_business_model: bool = False
    one_click_url: BaseAddress | None = None

    @field_validator("api_key")
    @classmethod
    def _key_fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and not re.fullmatch(r"[!-~]+", key.get_secret_value()):
            raise ValueError("must be plain ASCII without spaces")
        return key

    @field_validator("private_key")
    @classmethod
    def _key_loads(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None:
            load_private_key(key.get_secret_value())
        return key

    @model_validator(mode="after")
    def _has_one_way_to_sign_in(self) -> Self:
        given = (self.api_key is not None, self.key_name is not None, self.private_key is not None)
        if given not in ((True, False, False), (False, True, True)):
            raise ValueError("needs either api_key, or key_name and private_key")
        return self

    @property
    def page_root(self) -> str:
        known = _ONE_CLICK_PAGES.get(urlsplit(self.base_url).hostname or "")
        return self.one_click_url or known or f"{self.base_url}/one-click"
