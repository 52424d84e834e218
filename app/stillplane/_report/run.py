"""The report of `run`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from stillplane._expect import FIGURES, GOOD_FRACTION
from stillplane._files import write_summary
from stillplane._report import causes
from stillplane._report.chart_data import ChartData
from stillplane._report.common import notes_section, settings_section
from stillplane._report.estimate import estimate_blocks
from stillplane._report.figures import tile_table, tiles
from stillplane._report.frames import clip_blocks
from stillplane._report.motion import (
    Cycle,
    VesselBlocks,
    last_cycle,
    model_sections,
    motion_chart,
    vessel_blocks,
)
from stillplane._report.page import Block, Page, Table, Tile, Tone, number, percent
from stillplane._report.replay import Comparison
from stillplane._report.residual import residual_blocks
from stillplane._report.stacks import stack_blocks
from stillplane._run.clips import Clips
from stillplane._run.trial import Trial
from stillplane._scenario import Scenario
from stillplane._second_process import SecondProcess
from stillplane_control.analysis.model import Fit
from stillplane_control.compensation.outcome import Observer

_TILES = (
    ("Motion", "uncompensated_rms_um", "µm RMS"),
    ("Residual", "residual_rms_um", "µm RMS"),
    ("At worst", "residual_max_um", "µm"),
    ("Own estimate", "estimated_residual_rms_um", "µm RMS"),
    ("Valid frames", "valid_fps", "per s"),
    ("Learning", "learning_s", "s"),
)


class RunCharts(Observer):
    """Has a second process draw the charts: a vessel's once it is fitted, the rest at the end."""

    def __init__(self, scenario: Scenario, process: SecondProcess) -> None:
        self._scenario, self._process = scenario, process
        self._vessels: dict[Fit, Callable[[], VesselBlocks]] = {}

    def on_fit(self, fit: Fit) -> None:
        if end_s := _sweep_end_s(fit, self._scenario):
            target, cycle = self._scenario.target, last_cycle(fit, end_s)
            self._vessels = {fit: self._process.start(vessel_blocks, fit, target, cycle)}

    def start(self, trial: Trial) -> Callable[[], dict[str, list[Block | None]]]:
        """Return what waits for the report's sections of charts."""
        start, fit, target = self._process.start, trial.outcome.fit, self._scenario.target
        data, cycle = ChartData.of(trial), _cycle_shown(trial)
        true_um = (
            trial.truth.target_um(cycle.times_s, trial.outcome.anchor) if trial.truth else None
        )
        residual, estimate = start(residual_blocks, data), start(estimate_blocks, data)
        motion = start(motion_chart, fit, target, cycle, true_um)
        vessel = self._vessels.get(fit) or start(vessel_blocks, fit, target, cycle)
        return lambda: {
            "What is left of the motion": residual(),
            "How well it judged itself": estimate(),
            **model_sections(motion(), vessel()),
        }


def run_page(trial: Trial, clips: Clips, charts: RunCharts) -> Page:
    """Lead with how still the plane was, then show the evidence."""
    scenario, summary, chart_sections = trial.scenario, trial.summary, charts.start(trial)
    verdict, tone = run_verdict(summary, scenario.target.tolerance_um)
    rig = "a real or emulated rig" if trial.truth is None else f"the twin, seed {scenario.seed}"
    about = f"{scenario.description.rstrip('.')}. " if scenario.description else ""
    return Page(
        "run",
        scenario.name,
        verdict,
        tone,
        f"{about}Method {scenario.method} on {rig}.",
        tiles(summary, _TILES),
        {
            "Without and with compensation": clip_blocks(clips),
            causes.TITLE: causes.cause_blocks(summary),
            "Steady stacks": stack_blocks(trial.stacks, summary.get("stacks", [])),
            **notes_section(summary),
            **chart_sections(),
            **settings_section(scenario),
        },
    )


def write_refusal(
    folder: Path, scenario: Scenario, cause: str, comparison: Comparison | None
) -> None:
    """Leave a summary and a report of a run that never came to hold a plane."""
    about = {"scenario": scenario.name, "method": scenario.method, "seed": scenario.seed}
    figures = dict.fromkeys(FIGURES) | {"valid_fps": 0.0, "valid_fraction": 0.0}
    summary = about | figures | {"notes": [cause]} | (comparison.figures if comparison else {})
    write_summary(folder, summary)
    sections = settings_section(scenario)
    page = Page("run", scenario.name, "The plane was not held.", "bad", cause, [], sections)
    if comparison:
        page = comparison.page(page, summary, None, scenario.target.tolerance_um)
    page.write(folder)


def run_table(summary: Mapping[str, Any]) -> Table:
    """The report's leading figures, for the terminal."""
    shown = tiles(summary, _TILES)
    if (wrong := summary["wrongly_valid_fraction"]) is not None:
        shown.append(Tile("Wrongly valid", number(100 * wrong, 2), "%"))
    return tile_table(shown)


def run_verdict(summary: Mapping[str, Any], tolerance_um: float) -> tuple[str, Tone]:
    """A run in one sentence."""
    true_um, estimated_um = summary["residual_rms_um"], summary["estimated_residual_rms_um"]
    share = f"{percent(summary['valid_fraction'])} % of frames"
    if not summary["valid_fraction"]:
        return "The plane was not held: no frame was valid.", "bad"
    if true_um is None and estimated_um is None:
        return f"{share} were kept, with no measure of how still the plane was.", "plain"
    left_um = estimated_um if true_um is None else true_um
    amount = f"{'an estimated ' if true_um is None else ''}{number(left_um, 2)} µm RMS"
    if left_um > tolerance_um:
        return f"The plane moved {amount} on {share}, over the {tolerance_um:g} µm allowed.", "bad"
    tone: Tone = "good" if summary["valid_fraction"] >= GOOD_FRACTION else "plain"
    return f"The plane held still to {amount} on {share}.", tone


def _sweep_end_s(fit: Fit, scenario: Scenario) -> float | None:
    """None if the model is not to be drawn there: after a stage has moved, it fits only later."""
    return float(fit.cloud[:, 3].max()) if len(fit.cloud) and not scenario.focus.stage else None


def _cycle_shown(trial: Trial) -> Cycle:
    fit, scenario = trial.outcome.fit, trial.scenario
    otherwise_s = float(trial.frames.time_s[-1 if scenario.focus.stage else 0])
    return last_cycle(fit, _sweep_end_s(fit, scenario) or otherwise_s)
