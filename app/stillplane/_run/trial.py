"""Run the controller on a rig, and hold what it did against the truth where there is one."""

import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import attrs
import numpy as np

from stillplane._files import known
from stillplane._footage.priors import warm_up_steadier
from stillplane._footage.stacks import StackFiles
from stillplane._footage.taken import TakenStack
from stillplane._predictors import Predictor, guard_each, with_dismissals
from stillplane._run.choice_log import ChoiceLog
from stillplane._run.frame_log import FrameLog, FrameTable
from stillplane._run.observers import ObserverGroup
from stillplane._run.pan_figures import PanLog
from stillplane._run.reference import load_reference
from stillplane._run.spectrum import Spectrum, spectrum
from stillplane._scenario import Scenario
from stillplane._threads import one_thread
from stillplane._timing_file import timing_figures
from stillplane_control.analysis.learning.tissue.given import GivenStack
from stillplane_control.analysis.model import MotionModel
from stillplane_control.arrays import Bools, rms
from stillplane_control.compensation.experiment import run_experiment
from stillplane_control.compensation.outcome import (
    Observer,
    Outcome,
    Timing,
)
from stillplane_control.devices import Rig
from stillplane_twin.truth import FrameTruth, Truth
from stillplane_twin.twin import Twin

WRONG_TOLERANCES = 1.5
"""A valid frame that lies further off than this was wrongly vouched for."""


@attrs.frozen
class Plan:
    """A scenario, and whatever need not be learned again for it."""

    scenario: Scenario
    timing: Timing | None = None
    model: MotionModel | None = None
    reference: GivenStack | None = None
    predictors: Mapping[str, Predictor] = attrs.Factory(dict)


@attrs.frozen(eq=False)
class Trial:
    """A finished run. A real rig has no `truth`. `frames` end where any stacks begin."""

    scenario: Scenario
    outcome: Outcome
    frames: FrameTable
    truth: Truth | None
    simulated_s: float
    wall_s: float
    stacks: Sequence[TakenStack] = ()
    stack_frames: FrameTable | None = None
    pan: PanLog = attrs.Factory(PanLog)

    @cached_property
    def frame_truth(self) -> FrameTruth | None:
        """The truth of the frames in `frames`."""
        if self.truth is None:
            return None
        every = self.truth.frames(self.outcome.anchor)
        judged = np.isin(every.number, self.frames.number)
        return FrameTruth(*(column[judged] for column in attrs.astuple(every, recurse=False)))

    @cached_property
    def valid_in_truth(self) -> Bools:
        """Which rows of `frame_truth` are of valid frames."""
        assert self.frame_truth is not None
        return np.isin(self.frame_truth.number, self.frames.number[self.frames.valid])

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """Of the motion over all frames, and of the residual over the valid ones."""
        frames, truth = self.frames, self.frame_truth
        if truth is None:
            measured = frames.valid & np.isfinite(frames.estimated_residual_um)
            miss_um = np.where(measured, frames.focus_um - frames.target_um, np.nan)
            return spectrum(frames.time_s, frames.target_um, miss_um)
        miss_um = np.where(self.valid_in_truth[:, None], truth.sample_residual_um, np.nan)
        return spectrum(
            truth.sample_times_s.ravel(), truth.sample_target_um.ravel(), miss_um.ravel()
        )

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        scenario, outcome = self.scenario, self.outcome
        frequencies_hz = outcome.model.frequencies_hz
        rhythms = self.spectrum.rhythms(frequencies_hz) if self.spectrum else []
        figures = self._residual_figures() | self._frame_figures()
        figures |= {
            "learning_s": outcome.learning_s,
            "simulated_s": self.simulated_s,
            "wall_s": self.wall_s,
            "wrongly_valid_fraction": self._wrongly_valid_fraction(),
        }
        return {
            "scenario": scenario.name,
            "method": scenario.method,
            "seed": scenario.seed,
            **{name: known(value) for name, value in figures.items()},
            "frequencies_hz": list(map(float, frequencies_hz)),
            "rhythms": list(map(attrs.asdict, rhythms)),
            "prediction_rms_um": {name: known(v) for name, v in outcome.prediction_rms_um.items()},
            "timing": outcome.timing and timing_figures(outcome.timing),
            "notes": list(dict.fromkeys(outcome.fit.notes + outcome.notes) | self.pan.notes),
            **self.pan.figures(self.frames, self.truth),
            **({"stacks": self._stack_figures()} if self.stacks else {}),
        }

    def _stack_figures(self) -> list[dict[str, Any]]:
        truth = self.truth.frames(self.outcome.anchor) if self.truth else None
        return [stack.figures(truth) for stack in self.stacks]

    def _residual_figures(self) -> dict[str, float | None]:
        frames = self.frames
        left_um = worst_um = motion_um = None
        if self.truth is not None:
            score = self.truth.score(
                frames.number, frames.number[frames.valid], self.outcome.anchor
            )
            left_um, worst_um, motion_um = attrs.astuple(score)
        estimates_um = frames.estimated_residual_um[frames.valid]
        estimates_um = estimates_um[np.isfinite(estimates_um)]
        return {
            "residual_rms_um": left_um,
            "residual_max_um": worst_um,
            "uncompensated_rms_um": motion_um,
            "attenuation": 1 - left_um / motion_um if left_um is not None and motion_um else None,
            "estimated_residual_rms_um": rms(estimates_um) if len(estimates_um) else None,
        }

    def _wrongly_valid_fraction(self) -> float | None:
        if (truth := self.frame_truth) is None or not self.frames.valid.any():
            return None
        valid_um = truth.residual_rms_um[self.valid_in_truth]
        return float(np.mean(valid_um > WRONG_TOLERANCES * self.scenario.target.tolerance_um))

    def _frame_figures(self) -> dict[str, float | None]:
        valid, compensated_s = self.frames.valid, self.outcome.compensated_s
        count = int(valid.sum())
        longest_gap = np.diff(np.flatnonzero(np.r_[True, valid, True])).max() - 1
        return {
            "valid_fps": count / compensated_s,
            "valid_fraction": count / len(valid),
            "longest_gap_s": longest_gap * compensated_s / len(valid),
            "dose_per_valid_frame": self.frames.laser_power.sum() / count if count else None,
        }


def conduct(
    plan: Plan,
    rig: Rig,
    truth: Truth | None,
    folder: Path,
    observers: Sequence[Observer] = (),
    *,
    baseline: bool = True,
) -> Trial:
    """Carry out a plan, writing `frames.csv` into a folder as it goes."""
    scenario = plan.scenario
    guarded, pan = guard_each(plan.predictors), PanLog()
    if scenario.stack.repeats:
        warm_up_steadier()
    wall_start_s, rig_start_s = time.perf_counter(), rig.clock.now_s()
    with (
        one_thread(),
        FrameLog(folder / "frames.csv") as log,
        StackFiles(folder, rig.scanner) as stacks,
        ChoiceLog(folder) as choices,
    ):
        outcome = run_experiment(
            rig,
            scenario.control,
            ObserverGroup(log, stacks, choices, pan, *observers),
            timing=plan.timing,
            model=plan.model,
            reference=plan.reference or load_reference(scenario.track),
            baseline=baseline,
            predictors=guarded,
        )
    outcome = with_dismissals(outcome, guarded)
    simulated_s, wall_s = rig.clock.now_s() - rig_start_s, time.perf_counter() - wall_start_s
    frames = log.read()
    held = frames.number <= stacks.last_frame_before
    return Trial(
        scenario, outcome, frames.rows(held), truth, simulated_s, wall_s, stacks.taken,
        frames.rows(~held) if stacks.taken else None, pan,
    )  # fmt: skip


def simulate(plan: Plan, observers: Sequence[Observer] = ()) -> Trial:
    """Carry out a plan on the twin for its figures alone, leaving no files."""
    twin = build_twin(plan.scenario)
    with TemporaryDirectory(prefix="stillplane-") as folder:
        return conduct(plan, twin.rig, twin.truth, Path(folder), observers, baseline=False)


def build_twin(scenario: Scenario) -> Twin:
    """Assemble the simulated rig of a scenario."""
    with one_thread():
        return Twin(scenario, scenario.target, scenario.seed)
