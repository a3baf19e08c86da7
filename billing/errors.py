"""Mistakes and conditions that a user is told about, each with a stable code."""

from billing.sentences import say


class BillingError(Exception):
    """Its message is fit to show to the user."""

    code = "error"


class InvalidInput(BillingError):
    code = "invalid_input"

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(say("{field}: {problem}", field=field, problem=say(problem)))
        self.field = field
        self.problem = problem


class NotFound(BillingError):
    code = "not_found"


class Conflict(BillingError):
    """The request is well formed, but the object's state does not allow it."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class RateLimited(BillingError):
    code = "rate_limited"

    def __init__(self, message: str, retry_after_seconds: int) -> None:
        super().__init__(message)
        self.retry_after_seconds = retry_after_seconds


class ConfigurationError(BillingError):
    code = "configuration_error"


class Unavailable(BillingError):
    """Something we depend on is down; the same request may work later."""


class DatabaseUnavailable(Unavailable):
    code = "database_unavailable"


class GatewayUnavailable(Unavailable):
    code = "gateway_unavailable"


class Forbidden(BillingError):
    code = "forbidden"
