"""A job's figure beside its baseline's, and whether the target holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from reports.text_table import text_table

MEMORY_LIMIT_MB = 300


@dataclass(frozen=True)
class Result:
    job: str
    ours: float
    baseline: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    peak_mb: float | None = None
    limit_mb: float | None = None
    note: str = ""
    has_postgresql_target: bool = False
    """It must reach half of its baseline there. The other targets are for SQLite alone."""
    is_promise: bool = False
    """Its target is the same on both databases."""

    def on_postgresql(self) -> "Result":
        if self.is_promise:
            return self
        return replace(self, at_least=0.5 if self.has_postgresql_target else None, at_most=None)

    @property
    def ratio(self) -> float:
        return self.ours / self.baseline

    @property
    def target(self) -> str:
        if not (self.at_least or self.at_most):
            return ""
        ratio = f">= {self.at_least:g}" if self.at_least else f"<= {self.at_most:g}"
        return ratio + (f", < {self.limit_mb:.0f} MB" if self.limit_mb else "")

    @property
    def holds(self) -> bool:
        fits = self.limit_mb is None or (self.peak_mb or 0) < self.limit_mb
        return fits and (self.at_least or 0) <= self.ratio <= (self.at_most or self.ratio)

    @property
    def verdict(self) -> str:
        return self.target and ("met" if self.holds else "MISSED")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def results_table(results: Sequence[Result]) -> str:
    rows = [
        [
            *(result.job, result.target, result.verdict, result.unit),
            *(_figure(result.ours), _figure(result.baseline), f"{result.ratio:.2f}"),
            result.peak_mb and f"{result.peak_mb:.0f}",
        ]
        for result in results
    ]
    notes = "".join(f"{result.job}: {result.note}\n" for result in results if result.note)
    return (
        text_table(["job", "target", "", "unit", "ours", "baseline", "ratio", "peak MB"], rows, figures=4)
        + notes
    )
