from pydantic import Field

from billing.sections import Section


class RetentionSettings(Section):
    """`[retention]`. What has no limit is kept for good."""

    callback_days: int | None = Field(default=None, ge=1, le=36_500)
    """How long a callback's raw body is kept. The evidence read from it stays."""
    text_days: int | None = Field(default=None, ge=1, le=36_500)
    """How long the text of an SMS, sent or received, is kept."""
