import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.support.processes import ROOT


def test_the_wheel_holds_every_file_of_every_package(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    packages = [marker.parent for marker in ROOT.glob("*/__init__.py")]
    wanted = {
        path.relative_to(ROOT).as_posix()
        for package in packages
        for path in package.rglob("*")
        if package.name not in ("tests", "benchmarks") and path.is_file() and "__pycache__" not in path.parts
    }
    assert {"billing/categories.csv", "service/billing.template.toml"} < wanted
    with zipfile.ZipFile(wheel) as archive:
        assert (wanted | {"wsgi.py"}) - set(archive.namelist()) == set()
