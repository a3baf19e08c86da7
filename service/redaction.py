"""Taking secrets and phone numbers out of text that is about to be shown."""

import re
from collections.abc import Iterator
from urllib.parse import quote, quote_plus, unquote

import sqlalchemy as sa
from pydantic import BaseModel, SecretStr

from billing.settings.alerts import AlertSettings
from billing.settings.service import Settings

HIDDEN = "[hidden]"

# Each alternative matches the secret's lead-in, which is kept.
_CREDENTIAL = re.compile(
    r"(sb_[0-9a-f]{10}_|whsec_|/callbacks/[^/\s]+/(?!<)|\b(?:Bearer|Basic|HMAC) |://[^/\s:@]+:(?=\S+@)"
    r"|(?i:password|secret|token|api_?key)=)[^\s/@&'\"]+"
)
# The look-arounds spare ids, dates and times.
_PHONE_NUMBER = re.compile(r"(?:\+|%2[Bb]|(?<![\w.-]))(?:\d{5,14}|(?:\d{2,3} ){2,4}\d?)(\d\d)(?![\w-])")
_CODE = re.compile(r"(?<![\w.:-])\d{4,8}(?![\w-])")
_NUMBER_HOWEVER_WRITTEN = re.compile(
    r"(?P<spared>\b[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\b"
    r"|\b20\d\d-[01]\d-[0-3]\d\b|\b\d+\.\d\d [A-Z]{3}\b)"
    r"|\+?\d(?:[\s().-]{0,2}\d){6,}"
)
# The password of an alert address, and whatever is long enough to be a token.
_SECRET_IN_ADDRESS = re.compile(r"://[^/:@]*:([^/@]{6,})@|(?<=[/=])([\w%~+-]{12,})(?=[/?&@]|$)")


class Redactor:
    def __init__(self, settings: Settings | None = None) -> None:
        secrets = set(_secrets_of(settings)) if settings else set()
        spellings = {spell(secret) for secret in secrets for spell in (str, quote, quote_plus, _escaped)}
        # The longest goes first, since one secret can hold another.
        self._secrets = sorted(spellings, key=len, reverse=True)

    def hide_secrets(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, HIDDEN)
        return _CREDENTIAL.sub(rf"\1{HIDDEN}", text)

    def redact(self, text: str) -> str:
        return _PHONE_NUMBER.sub(r"***\1", self.hide_secrets(text))

    def redact_for_alert(self, text: str) -> str:
        """An alert goes to a third party, so not even a number's last digits stay."""
        return _NUMBER_HOWEVER_WRITTEN.sub(lambda found: found["spared"] or HIDDEN, self.hide_secrets(text))

    def redact_foreign(self, text: str) -> str:
        """For text that we did not word, in which any short number may be a one-time password."""
        return _CODE.sub(HIDDEN, self.redact(text))


def _escaped(secret: str) -> str:
    return repr(secret)[1:-1]


def _secrets_of(value: object) -> Iterator[str]:
    if isinstance(value, Settings) and (password := sa.make_url(value.database_url).password):
        yield password
    if isinstance(value, AlertSettings):
        for url in (url.get_secret_value() for url in value.urls):
            parts = ["".join(groups) for groups in _SECRET_IN_ADDRESS.findall(url)]
            yield from (url, *parts, *map(unquote, parts))
    elif isinstance(value, SecretStr):
        yield value.get_secret_value()
    elif isinstance(value, BaseModel | dict):
        for item in dict(value).values():
            yield from _secrets_of(item)
