import pytest

from tests.billing.gateways.scripted import scripted_vendor

vendor = pytest.fixture(scripted_vendor)
