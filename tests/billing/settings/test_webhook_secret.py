import base64

import pytest
from pydantic import ValidationError

from billing.settings.service import Merchant

KEY = base64.b64encode(bytes(range(224, 256))).decode()


@pytest.mark.parametrize(
    "pasted",
    [f"whsec_{KEY}", KEY, f"whsec_{KEY.rstrip('=')}", f' "whsec_{KEY}"\n', f"whsec_{KEY[:20]}\r\n{KEY[20:]}"],
)
def test_a_secret_is_the_same_key_however_it_is_pasted(pasted):
    assert Merchant(webhook_secret=pasted).webhook_secret.get_secret_value() == f"whsec_{KEY}"


@pytest.mark.parametrize(
    ("pasted", "problem"),
    [
        ("correct-horse-battery-staple-again", "base64"),
        ("whsec_blåbærsyltetøy-blåbærsyltetøy", "base64"),
        ("whsec_" + "A" * 41, "base64"),
        ("whsec_c2hvcnQ=", "at least 16 bytes"),
    ],
)
def test_an_unusable_secret_is_refused_with_advice_and_is_not_quoted(pasted, problem):
    with pytest.raises(ValidationError, match=f"{problem}.*openssl rand") as refusal:
        Merchant(webhook_secret=pasted)
    assert pasted not in str(refusal.value)
