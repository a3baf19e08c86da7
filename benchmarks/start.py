"""How long the command takes to show its help."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.measuring import medians_in_turn
from benchmarks.results import Result
from benchmarks.sites import Sites


def run(_sites: Sites, _scale: float) -> Iterator[Result]:
    commands = (["-m", "service", "--help"], ["-c", "import flask, sqlmodel"])
    ours, baseline = medians_in_turn([partial(_python, *words) for words in commands], rounds=7)
    note = "the baseline imports Flask and SQLModel."
    yield Result("strex-billing --help", ours, baseline, "ms", at_most=0.5, note=note, is_promise=True)


def _python(*words: str) -> None:
    subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)
