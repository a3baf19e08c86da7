import gc
import os
import shutil
import tempfile
from contextlib import ExitStack

import pytest
from hypothesis import settings

from reports.workbook import sheets
from service.startup import tune_process
from tests.support import shortcuts
from tests.support.databases import Databases, memory_folder
from tests.support.processes import installed
from tests.support.site import open_site

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# These start first, so that no worker is left alone with a long test at the end.
_SLOWEST = (
    "tests/simulation/test_seeds.py",
    "tests/service/test_demo.py",
    "tests/simulation/",
    "tests/service/test_merchant_guide.py",
    "tests/test_readme.py",
    "tests/faults/",
    "tests/service/web/",
)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    config.addinivalue_line("markers", "only_on(kind): run on sqlite or postgresql alone")
    if config.option.basetemp is None and (memory := memory_folder()):
        # Every commit is synced. `--basetemp FOLDER` uses a disk, and keeps the files.
        config.option.basetemp = folder = tempfile.mkdtemp(prefix="strex-billing-tests-", dir=memory)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for real time to pass."""
    return (yield) + 1


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """It makes millions of objects that stay, and Python would search them for garbage again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        tune_process()
        gc.enable()


def pytest_collection_modifyitems(items):
    def rank(item):
        return next((at for at, path in enumerate(_SLOWEST) if item.nodeid.startswith(path)), len(_SLOWEST))

    items.sort(key=rank)


def pytest_generate_tests(metafunc):
    if "database_kind" in metafunc.fixturenames:
        only = metafunc.definition.get_closest_marker("only_on")
        metafunc.parametrize("database_kind", only.args if only else ["sqlite", "postgresql"])


@pytest.fixture(scope="session", autouse=True)
def _quick_set_up():
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.share_compiled_statements(patch)
        shortcuts.share_compiled_routes(patch)
        shortcuts.share_migration_scripts(patch)
        yield


@pytest.fixture(autouse=True)
def _no_outside_configuration(monkeypatch):
    """A developer's own settings could point a test at a real vendor."""
    for name in list(os.environ):
        if name.startswith("BILLING_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def databases(tmp_path_factory):
    with Databases(tmp_path_factory.mktemp("databases")) as all_databases:
        yield all_databases


@pytest.fixture
def database_url(databases, database_kind):
    """A migrated, empty database. A test that needs one runs on SQLite and on PostgreSQL."""
    with databases.fresh(database_kind) as url:
        yield url


@pytest.fixture
def start(database_url, tmp_path):
    """Starts a site with other settings: `start({"gateways": {"strex": {"rate_limit": 5}}}, at=...)`."""
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(
            open_site(database_url, tmp_path, *args, **options)
        )


@pytest.fixture
def site(start):
    return start()


@pytest.fixture(params=["portable", "fast"])
def workbook_library(request, monkeypatch):
    if request.param == "fast" and not sheets.has_fast_library():
        pytest.skip("the extra fast-workbook has no build for this platform")
    monkeypatch.setattr(sheets, "has_fast_library", lambda: request.param == "fast")


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    program = installed("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        # No name resolves, so the browser can reach only what the test serves on 127.0.0.1.
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=program, args=offline)


@pytest.fixture
def page(chromium):
    with chromium.new_context() as context:
        yield context.new_page()
