"""Which automatic notices a merchant sends, and in what words."""

from collections.abc import Collection
from string import Formatter
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from billing.sections import Section

_ALWAYS_KNOWN = ("description", "short_number", "stop")
PLACEHOLDERS = {
    "welcome": (*_ALWAYS_KNOWN, "price", "interval", "terms"),
    "reminder": (*_ALWAYS_KNOWN, "price", "interval", "terms"),
    "price_change": (*_ALWAYS_KNOWN, "price", "interval", "date"),
    "stopped": _ALWAYS_KNOWN,
    "already_subscribed": (*_ALWAYS_KNOWN, "price", "interval"),
    "receipt": (*_ALWAYS_KNOWN, "price"),
    "renewal_failed": (*_ALWAYS_KNOWN, "price", "interval"),
    "reversal": (*_ALWAYS_KNOWN, "price"),
    "on_hold": _ALWAYS_KNOWN,
    "number_limit": _ALWAYS_KNOWN,
    "closed": (*_ALWAYS_KNOWN, "keyword"),
    "choose_amount": (*_ALWAYS_KNOWN, "keyword", "choices"),
    "unclear_stop": (*_ALWAYS_KNOWN, "keyword"),
}
_SWITCHES = {"true": True, "false": False, "on": True, "off": False, "yes": True, "no": False}


class NoticeSettings(Section):
    """`[merchants.NAME.notices]`. Each is false, true for the standard text, or a template."""

    welcome: bool | str = True
    stopped: bool | str = True
    already_subscribed: bool | str = True
    price_change: bool | str = True
    on_hold: bool | str = True
    number_limit: bool | str = True
    closed: bool | str = True
    choose_amount: bool | str = True
    unclear_stop: bool | str = True
    reminder: bool | str = False
    receipt: bool | str = False
    renewal_failed: bool | str = False
    reversal: bool | str = False

    @field_validator("*", mode="plain")
    @classmethod
    def _switch_or_template(cls, value: Any, info: ValidationInfo) -> bool | str:
        if isinstance(value, bool):
            return value
        text = value.strip() if isinstance(value, str) else ""
        # An environment variable is always text, and "false" is not meant for the subscriber.
        if text.lower() in _SWITCHES:
            return _SWITCHES[text.lower()]
        if not text or text.isdigit() or "\x00" in text:
            raise ValueError("must be true, false or the text to send")
        _check_placeholders(text, PLACEHOLDERS[str(info.field_name)])
        return text

    @model_validator(mode="after")
    def _a_rise_is_told(self) -> Self:
        text = self.price_change
        if text is not True and not (text and "{price}" in text and "{date}" in text):
            raise ValueError("price_change cannot be turned off, and its text must have {price} and {date}")
        return self


def _check_placeholders(template: str, known: Collection[str]) -> None:
    try:
        pieces = list(Formatter().parse(template))
    except ValueError:
        raise ValueError("has a brace without its partner; write {{ or }} for the brace itself") from None
    for _, name, layout, conversion in pieces:
        if name is not None and (name not in known or layout or conversion):
            written = name + (f"!{conversion}" if conversion else "") + (f":{layout}" if layout else "")
            choices = ", ".join(f"{{{choice}}}" for choice in known)
            raise ValueError(f"{{{written}}} is not one of its placeholders: {choices}")
