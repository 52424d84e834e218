"""Short runs of a twin that leave no files."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from attrs import evolve, frozen

from stillplane._diagnosis.record import Record, read_record
from stillplane._diagnosis.record_writer import RecordWriter
from stillplane._rig_twin.keys import Keys
from stillplane._run.trial import Plan, build_twin, conduct
from stillplane._scenario import Scenario, within
from stillplane_control.errors import AnalysisError

_TRIAL_S = 12.0
_ANOTHER_START_S = 2.9


@frozen(eq=False)
class Tried:
    """A twin's own record, and its true residual; None if no frame was valid."""

    record: Record
    residual_um: float | None


class Trials:
    """Runs each scenario once. Their files are named relative to the folder."""

    def __init__(self, folder: Path, on_trial: Callable[[], None]) -> None:
        self._folder, self._on_trial = folder, on_trial
        self._done: dict[Scenario, Tried | None] = {}

    def run(self, twin: Scenario) -> Tried | None:
        """Return None if the twin read no depth."""
        if twin not in self._done:
            self._done[twin] = _tried(within(twin, self._folder))
        self._on_trial()
        return self._done[twin]


def another_draw(twin: Scenario) -> Keys:
    """The same twin with other luck: other noise, and another moment of its motion."""
    later = {"motion.start_s": twin.motion.start_s + _ANOTHER_START_S} if twin.motion.trace else {}
    return {"seed": twin.seed + 1, **later}


def _tried(scenario: Scenario) -> Tried | None:
    scenario = evolve(scenario, duration_s=min(scenario.duration_s, _TRIAL_S))
    twin = build_twin(scenario)
    with TemporaryDirectory(prefix="stillplane-") as name:
        folder = Path(name)
        try:
            with RecordWriter(folder, twin.rig, None) as writer:
                trial = conduct(
                    Plan(scenario), twin.rig, twin.truth, folder, [writer], baseline=False
                )
        except AnalysisError:
            return None
        record = read_record(folder)
    return Tried(record, trial.summary["residual_rms_um"]) if record.read.any() else None
