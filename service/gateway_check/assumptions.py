"""The points of docs/assumptions.md that one trial can try, each under the name of its sandbox switch."""

from collections.abc import Callable
from dataclasses import dataclass

from billing.facts import Billing, FailureCode, Source
from billing.gateways.wire import Outcome
from billing.messages.tables import MessageStatus
from billing.payments.tables import CHARGED
from billing.reversals.tables import ReversalStatus
from service.gateway_check.trial import NAMES_A_REPEAT, TrialFindings


@dataclass(frozen=True)
class Assumption:
    switch: str
    claim: str
    holds: Callable[[TrialFindings], bool | None]
    """None where the trial does not tell."""
    advice: str


def _either(held: object, broken: object) -> bool | None:
    return True if held else False if broken else None


def _repeat_is_noticed(seen: TrialFindings) -> bool | None:
    return _either(
        seen.repeat_was_noticed, seen.repeat_reply and seen.repeat_reply.outcome is Outcome.ACCEPTED
    )


def _repeat_is_accepted(seen: TrialFindings) -> bool | None:
    return not seen.repeat_was_refused if seen.repeat_was_noticed else None


def _repeat_changes_nothing(seen: TrialFindings) -> bool | None:
    return NAMES_A_REPEAT not in seen.poll_after_repeat.observation.code if seen.poll_after_repeat else None


def _reports_say_billed(seen: TrialFindings) -> bool | None:
    sources = {item.source for item in seen.evidence if item.billing == Billing.BILLED}
    return _either(Source.REPORT in sources, sources and seen.reports_on(seen.payment))


def _sms_is_reversed(seen: TrialFindings) -> bool | None:
    status = seen.reversal and seen.reversal.status
    return _either(status == ReversalStatus.COMPLETED, status == ReversalStatus.MANUAL)


def _reversal_shows(seen: TrialFindings) -> bool | None:
    status = seen.reversal and seen.reversal.status
    is_taken = status == ReversalStatus.SUBMITTED and seen.reversal and seen.reversal.accepted
    return _either(status == ReversalStatus.COMPLETED, is_taken)


def _needs_no_business_model(seen: TrialFindings) -> bool | None:
    if seen.gateway.account.send_business_model:
        return None
    is_named = any("businessmodel" in item.detail.lower().replace(" ", "") for item in seen.evidence)
    return _either(seen.payment and seen.payment.status in CHARGED, is_named)


def _takes_the_longest_validity(seen: TrialFindings) -> bool | None:
    is_refused = seen.sent_messages and seen.messages[-1].failure_code == FailureCode.INVALID_REQUEST
    return _either(len(seen.sent_messages) == 2, is_refused)


def _every_part_is_reported(seen: TrialFindings) -> bool | None:
    parts = {item.part for item in seen.message_evidence} - {None}
    return len(parts) > 1 if parts else None


def _reports_are_read(seen: TrialFindings) -> bool | None:
    return _either(seen.reports_on(*seen.messages), any(callback.problem for callback in seen.callbacks))


def _takes_a_zero_charge(seen: TrialFindings) -> bool | None:
    is_refused = any(message.failure_code == FailureCode.INVALID_REQUEST for message in seen.messages)
    return _either(seen.sent_messages, is_refused)


def _reports_have_a_time(seen: TrialFindings) -> bool | None:
    reports = [item for item in seen.evidence if item.source == Source.REPORT]
    return _either(any(item.occurred_at for item in reports), reports)


def _query_is_kept(seen: TrialFindings) -> bool | None:
    reports = seen.reports_on(*seen.messages)
    has_query = seen.gateway.account.channel == "viber_then_sms"
    return _either(any(report.query for report in reports), reports and has_query)


def _cost_is_for_all_parts(seen: TrialFindings) -> bool | None:
    costs = [message.cost for message in seen.messages if message.cost not in (None, "0")]
    return costs[0] != costs[1] if len(costs) == 2 else None


def _old_address_answers(seen: TrialFindings) -> bool | None:
    if seen.gateway.account.api_path != "/rest/message":
        return None
    return _either(seen.login_error is None, "HTTP 404" in str(seen.login_error))


def _newer_names_work(seen: TrialFindings) -> bool | None:
    if seen.gateway.account.api_path == "/rest/message" or not seen.messages:
        return None
    return all(message.status == MessageStatus.DELIVERED for message in seen.messages)


def _login_comes_first(seen: TrialFindings) -> bool | None:
    return None if seen.passes_wrong_password is None else not seen.passes_wrong_password


_HARMLESS = "Nothing needs changing."
_LOGIN = Assumption(
    "login_is_checked_last",
    "The login is checked before the message",
    _login_comes_first,
    "Do not trust `doctor` on this account's password.",
)

ASSUMPTIONS = {
    "target365": (
        Assumption(
            "repeat_is_charged",
            "A repeated id is noticed",
            _repeat_is_noticed,
            "If the short message came twice, have the vendor refuse repeats before you charge customers.",
        ),
        Assumption("repeat_is_refused", "A repeated id is answered with 201", _repeat_is_accepted, _HARMLESS),
        Assumption(
            "repeat_hides_the_first",
            "A repeated id leaves the first result as it was",
            _repeat_changes_nothing,
            "Import statements, which settle the payments that this leaves unknown.",
        ),
        Assumption(
            "billed_is_left_out",
            "Reports say whether an SMS was billed",
            _reports_say_billed,
            "Import every statement: an SMS that is delivered unbilled will be booked.",
        ),
        Assumption(
            "sms_cannot_be_reversed",
            "A premium SMS can be reversed",
            _sms_is_reversed,
            "Refund premium SMS by hand, or charge with `direct`.",
        ),
        Assumption(
            "reversal_is_not_shown",
            "A reversal shows as the -id transaction",
            _reversal_shows,
            "Look at the vendor's books before you refund by hand.",
        ),
        Assumption(
            "business_model_is_required",
            "A charge needs no business model",
            _needs_no_business_model,
            "Set send_business_model = true.",
        ),
        Assumption(
            "validity_is_shorter",
            "A message may be valid for 1,440 minutes",
            _takes_the_longest_validity,
            "Ask for a shorter validity_minutes.",
        ),
    ),
    "link": (
        Assumption(
            "one_part_is_reported",
            "Every part of a long message is reported",
            _every_part_is_reported,
            "Keep texts to one segment.",
        ),
        Assumption(
            "reports_use_other_names",
            "Reports use the manual's field names",
            _reports_are_read,
            "Ask support to set the gate to JSON.",
        ),
    ),
    "steam": (
        Assumption(
            "zero_charge_is_refused",
            "The free channel takes charge=0",
            _takes_a_zero_charge,
            "Ask support to allow it, or set the merchant's notice_gateway.",
        ),
        Assumption("reports_have_no_time", "A report has its time", _reports_have_a_time, _HARMLESS),
        _LOGIN,
    ),
    "nth": (
        Assumption(
            "query_is_dropped",
            "Reports come to dlrUrl, with its query",
            _query_is_kept,
            'Set channel to "sms" or "viber".',
        ),
        _LOGIN,
    ),
    "nrs": (
        Assumption(
            "cost_is_for_one_part",
            "A report's cost is for the whole message",
            _cost_is_for_all_parts,
            "Take costs from the vendor's invoice.",
        ),
        Assumption(
            "old_address_is_gone",
            "The manual's address answers",
            _old_address_answers,
            'Set api_path = "/api/rest/sms", and check base_url.',
        ),
        Assumption(
            "newer_names_differ",
            "The newer address takes our fields",
            _newer_names_work,
            "Leave api_path out, if the manual's address answers.",
        ),
        _LOGIN,
    ),
}
