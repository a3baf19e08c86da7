import pytest

from tests.support.receiver import receiving


@pytest.fixture
def receiver():
    with receiving() as endpoint:
        yield endpoint


@pytest.fixture
def site(start, receiver):
    return start({"merchants": {"acme": receiver.settings}})
