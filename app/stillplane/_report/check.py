"""The report of `check`."""

from collections.abc import Sequence

import numpy as np

from stillplane._check import Checked
from stillplane._report.chart import BLUE, RED, chart, picture
from stillplane._report.page import Page, Picture, Table, Tile, number
from stillplane._report.residual import plot_peaks

_POINTS = 200  # keeps the report small enough to commit


def check_verdict(results: Sequence[Checked]) -> str:
    """Say in one sentence how the check went."""
    missed = [each.scenario.name for each in results if each.misses]
    if missed:
        return f"{len(missed)} of {len(results)} missed their expectations: {', '.join(missed)}."
    if len(results) == 1:
        return "The scenario meets its expectations."
    return f"All {len(results)} scenarios meet their expectations."


def findings_table(results: Sequence[Checked]) -> Table:
    """One row for each expectation."""
    rows: list[tuple[str, ...]] = []
    flagged = []
    for each in results:
        for index, finding in enumerate(each.findings):
            if not finding.met:
                flagged.append(len(rows))
            name = each.scenario.name if index == 0 or not finding.met else ""
            value, result = number(finding.value, 4), "ok" if finding.met else "MISSED"
            rows.append((name, finding.figure, value, str(finding.bounds), result))
    return Table(("Scenario", "Figure", "Measured", "Expected", "Result"), rows, flagged)


def misses(results: Sequence[Checked]) -> list[str]:
    """Every miss, under the name of its scenario."""
    return [f"{each.scenario.name}: {miss}" for each in results for miss in each.misses]


def check_page(results: Sequence[Checked]) -> Page:
    """Lead with what was missed."""
    findings = [finding for each in results for finding in each.findings]
    passed = sum(not each.misses for each in results)
    return Page(
        "check",
        results[0].scenario.name if len(results) == 1 else f"{len(results)} scenarios",
        check_verdict(results),
        "good" if passed == len(results) else "bad",
        "Each scenario ran on the twin and was scored against its truth.",
        [
            Tile("Scenarios passed", str(passed), f"of {len(results)}"),
            Tile(
                "Expectations met", str(sum(each.met for each in findings)), f"of {len(findings)}"
            ),
        ],
        {
            "Misses": misses(results),
            "Expectations": [findings_table(results)],
            "Residual over time": list(map(_residual_chart, results)),
        },
    )


def _residual_chart(checked: Checked) -> Picture | None:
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
        return picture(axes, scenario.name, scenario.description)
