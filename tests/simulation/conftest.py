from contextlib import ExitStack

import pytest

from tests.simulation.scene import open_scene


@pytest.fixture
def set_scene(database_url, tmp_path):
    with ExitStack() as stack:
        yield lambda seed=0, **options: stack.enter_context(
            open_scene(database_url, tmp_path, seed, **options)
        )
