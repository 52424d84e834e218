"""What the charts of a run are drawn from."""

from collections.abc import Mapping
from typing import Any, Self

from attrs import frozen

from stillplane._run.frame_log import FrameTable
from stillplane._run.spectrum import Spectrum
from stillplane._run.trial import Trial
from stillplane_twin.truth import FrameTruth


@frozen(eq=False)
class ChartData:
    """A trial without its twin, so that it can be sent to another process."""

    summary: Mapping[str, Any]
    frames: FrameTable
    truth: FrameTruth | None
    spectrum: Spectrum | None
    tolerance_um: float

    @classmethod
    def of(cls, trial: Trial) -> Self:
        tolerance_um = trial.scenario.target.tolerance_um
        return cls(trial.summary, trial.frames, trial.frame_truth, trial.spectrum, tolerance_um)
