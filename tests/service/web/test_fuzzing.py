"""Schemathesis against our own OpenAPI document. FUZZ_EXAMPLES sets the requests for each operation."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from service.app import create_app
from tests.support.populated import PRODUCT, populate
from tests.support.site import NUMBER, PAYMENT

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "6"))
# Chance alone never hits on a phone number, a category and a gateway that go together.
VALID_BODIES = {
    "POST /v1/payments": PAYMENT,
    "POST /v1/subscriptions": PRODUCT | {"msisdn": NUMBER, "interval": "weekly", "consent": "otp"},
    "POST /v1/messages": {"msisdn": NUMBER, "text": "Hei"},
    "POST /v1/keywords": PRODUCT | {"word": "HEI", "reply": "Takk"},
    "POST /v1/payouts": {"gateway": "strex", "day": "2027-01-11", "amount": 100, "reference": "2"},
    "PUT /v1/one-click-configs/{config_id}": PRODUCT | {"return_url": "http://127.0.0.1/back"},
}


def bring_closer_to_valid(case, ids, data):
    """Names real objects, and keeps one generated field in a body that is otherwise valid."""
    case.path_parameters = {name: ids[name] for name in case.path_parameters or {}}
    if case.operation.label in VALID_BODIES and isinstance(case.body, dict) and case.body:
        name = data.draw(st.sampled_from(sorted(case.body)))
        case.body = VALID_BODIES[case.operation.label] | {name: case.body[name]}


def fuzz(site, ids, operation, key):
    answers = []
    cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode])

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(cases, st.sampled_from([True, True, False]), st.data())
    def send(case, is_close, data):
        if is_close:
            bring_closer_to_valid(case, ids, data)
        response = case.call(
            headers={"Authorization": f"Bearer {key}", "Idempotency-Key": site.runtime.new_id()}
        )
        answers.append((response.status_code, operation.label, case.path_parameters, case.query, case.body))

    send()
    return answers


# PostgreSQL refuses more than SQLite does: a NUL, an integer past 32 bits, a value of the wrong type.
@pytest.mark.only_on("postgresql")
def test_no_generated_request_gets_a_server_error(site):
    ids = populate(site)
    schema = schemathesis.openapi.from_wsgi("/openapi.json", create_app(site.runtime))
    schema.config.generation.update(with_security_parameters=False)
    keys = {"merchant": site.shop.key, "finance": site.finance.key}
    answers = []
    for result in schema.get_all_operations():
        if roles := result.ok().definition.raw.get("x-roles"):
            answers += fuzz(site, ids, result.ok(), keys[roles[0]])

    assert [answer for answer in answers if answer[0] >= 500] == []
    assert {status for status, *_ in answers} >= {200, 201, 404, 422}
    site.pass_time(2, 60)
    assert site.ledger_problems() == []
