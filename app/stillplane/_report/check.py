"""The report of `check`."""

from collections.abc import Sequence

import numpy as np

from stillplane._check import Checked, labels
from stillplane._report.chart import BLUE, RED, chart, picture
from stillplane._report.page import Page, Picture, Table, Tile, number
from stillplane._report.residual import plot_peaks

_POINTS = 200  # keeps the report small enough to commit


def check_verdict(results: Sequence[Checked]) -> str:
    """Say in one sentence how the check went."""
    named = list(zip(labels(results), results, strict=True))
    missed = [label for label, each in named if each.misses]
    scenarios = len({each.scenario.name for each in results})
    has_baseline = any(each.changes for each in results)
    no_worse = ", and no figure is worse than in the baseline" if has_baseline else ""
    if missed:
        return f"{len(missed)} of {len(results)} missed their expectations: {'; '.join(missed)}."
    if scenarios == 1:
        return f"The scenario meets its expectations{no_worse}."
    return f"All {scenarios} scenarios meet their expectations{no_worse}."


def findings_table(results: Sequence[Checked]) -> Table:
    """One row for each expectation."""
    rows: list[tuple[str, ...]] = []
    flagged = []
    for label, each in zip(labels(results), results, strict=True):
        for index, finding in enumerate(each.findings):
            if not finding.met:
                flagged.append(len(rows))
            name = label if index == 0 or not finding.met else ""
            value, result = number(finding.value, 4), "ok" if finding.met else "MISSED"
            rows.append((name, finding.figure, value, str(finding.bounds), result))
    return Table(("Scenario", "Figure", "Measured", "Expected", "Result"), rows, flagged)


def misses(results: Sequence[Checked]) -> list[str]:
    """Every miss, under the name of its scenario."""
    named = zip(labels(results), results, strict=True)
    return [f"{label}: {miss}" for label, each in named for miss in each.misses]


def changes_table(results: Sequence[Checked]) -> Table | None:
    """One row for each figure that was held against the baseline."""
    changes = [(each.scenario.name, change) for each in results for change in each.changes]
    rows = [
        (
            name, change.figure, *map(number, (change.before, change.now, change.limit)),
            "WORSE" if change.is_regression else "ok",
        )
        for name, change in changes
    ]  # fmt: skip
    flagged = [row for row, (_, change) in enumerate(changes) if change.is_regression]
    head = ("Scenario", "Figure", "Baseline", "Now", "Limit", "Result")
    return Table(head, rows, flagged) if rows else None


def check_page(results: Sequence[Checked], notes: Sequence[str]) -> Page:
    """Lead with what was missed."""
    findings = [finding for each in results for finding in each.findings]
    passed = sum(not each.misses for each in results)
    names = {each.scenario.name for each in results}
    return Page(
        "check",
        results[0].scenario.name if len(names) == 1 else f"{len(names)} scenarios",
        check_verdict(results),
        "good" if passed == len(results) else "bad",
        "Each scenario ran on the twin and was scored against its truth.",
        [
            Tile("Runs passed", str(passed), f"of {len(results)}"),
            Tile(
                "Expectations met", str(sum(each.met for each in findings)), f"of {len(findings)}"
            ),
        ],
        {
            "Misses": misses(results),
            "Expectations": [findings_table(results)],
            "Against the baseline": [*notes, changes_table(results)],
            "Residual over time": list(map(_residual_chart, results, labels(results))),
        },
    )


def _residual_chart(checked: Checked, label: str) -> Picture | None:
    scenario, attempt = checked.scenario, checked.attempt
    if not np.isfinite(attempt.residual_um).any():
        return None
    with chart("Time (s)", "Residual (µm RMS)") as axes:
        plot_peaks(
            axes, attempt.times_s, attempt.residual_um, _POINTS, c=BLUE, label="Worst frames"
        )
        bounds = scenario.expect.residual_rms_um
        if bounds and bounds.max is not None:
            axes.axhline(bounds.max, c=RED, ls="--", lw=1, label="Limit on the whole run")
        axes.set_ylim(bottom=0)
        return picture(axes, label, scenario.description)
