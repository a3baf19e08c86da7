"""Schemathesis against our own OpenAPI document. FUZZ_EXAMPLES sets the requests for each operation."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from service.app import create_app
from tests.support.populated import populate

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "6"))


# PostgreSQL refuses more than SQLite does: a NUL, an integer past 32 bits, a value of the wrong type.
@pytest.mark.only_on("postgresql")
def test_no_generated_request_gets_a_server_error(site):
    ids = populate(site)
    schema = schemathesis.openapi.from_wsgi("/openapi.json", create_app(site.runtime))
    keys = {"merchant": site.shop.key, "finance": site.finance.key}
    operations = [result.ok() for result in schema.get_all_operations()]
    faults = []

    for operation in operations:
        if not (roles := operation.definition.raw.get("x-roles")):
            continue
        cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode])

        @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(case=cases, real_ids=st.booleans(), key=st.just(keys[roles[0]]))
        def send(case, real_ids, key):
            if real_ids and case.path_parameters:
                case.path_parameters = {name: ids[name] for name in case.path_parameters}
            headers = {"Authorization": f"Bearer {key}", "Idempotency-Key": site.runtime.new_id()}
            response = case.call(headers=headers)
            if response.status_code >= 500:
                faults.append((case.operation.label, case.path_parameters, case.query, case.body))

        send()

    assert len(operations) > 50
    assert faults == []
    site.pass_time(2, 60)
    assert site.ledger_problems() == []
