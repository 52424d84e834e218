"""Runs made in bulk, where a failure is a result like any other."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from attrs import Factory, frozen

from stillplane._progress import progress_bars
from stillplane._run.trial import Plan, Trial, simulate
from stillplane._workers import as_finished
from stillplane_control.analysis.model import MotionModel
from stillplane_control.arrays import Floats
from stillplane_control.errors import StillplaneError


@frozen(eq=False)
class Attempt:
    """What a worker sends home: a summary, the valid frames' true residual and the model."""

    summary: dict[str, Any] = Factory(dict)
    times_s: Floats = Factory(lambda: np.empty(0))
    residual_um: Floats = Factory(lambda: np.empty(0))
    model: MotionModel | None = None
    error: str = ""


def attempt(plan: Plan, carry_out: Callable[[Plan], Trial] = simulate) -> Attempt:
    """Run a plan on the twin."""
    try:
        trial = carry_out(plan)
        truth = trial.frame_truth
        assert truth is not None
        times_s = truth.sample_times_s[:, 0] - truth.sample_times_s[0, 0]
        residual_um = np.where(trial.valid_in_truth, truth.residual_rms_um, np.nan)
        return Attempt(trial.summary, times_s, residual_um, trial.outcome.model)
    except StillplaneError as error:
        return Attempt(error=str(error))
    except (ArithmeticError, AssertionError, LookupError, ValueError) as error:
        return Attempt(error=f"Stillplane itself failed; please report this: {error!r}")


def attempt_all(
    plans: Sequence[Plan],
    step: str | None,
    workers: int | None = None,
    work: Callable[[Plan], Attempt] = attempt,
) -> list[Attempt]:
    """Run plans side by side, under a progress bar if `step` names one, and keep their order."""
    attempts = {}
    with (
        progress_bars(step is not None) as bars,
        closing(as_finished(work, plans, workers)) as done,
    ):
        bars.begin(step or "", len(plans))
        for index, finished in done:
            attempts[index] = finished
            bars.advance()
    return [attempts[index] for index in range(len(plans))]
