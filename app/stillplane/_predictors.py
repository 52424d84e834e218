"""A user's own predictor: its Protocol, and the guard behind which it may steer."""

import importlib
import runpy
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from attrs import evolve

from stillplane_control.analysis.registration.reading import SLOTS, Reading
from stillplane_control.arrays import Floats
from stillplane_control.compensation.outcome import Outcome
from stillplane_control.compensation.prediction.predictor import Expectation
from stillplane_control.errors import InputError

_BUILT_IN = ("track", "last reading", "linear prediction")
_RECENT_FRAMES = 300  # several breaths
_BEYOND_SHARE, _BEYOND_UM = 0.25, 1.0  # how far a guess may lie outside the recent depths


@runtime_checkable
class Predictor(Protocol):
    """Foresees the depth of the plane that is held. Times are the rig's, and depths in µm.

    Both methods are called from the control loop, so they should take well under a millisecond.
    One that raises, or answers with anything but finite depths, is dismissed, and the run goes on.
    """

    def learn(self, times_s: Floats, depths_um: Floats) -> None:
        """Take in what a frame showed, at a few rising times. A frame that is unread is skipped."""

    def predict(self, times_s: Floats) -> Floats:
        """Return the depth at each of these later times. `learn` has been called before."""


class GuardedPredictor:
    """Lets a user's predictor into the controller's blend, and keeps its guesses within reason."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        self._recent_um: deque[float] = deque(maxlen=_RECENT_FRAMES)
        self._allowed_um = 0.0, 0.0
        self.fault = ""

    @property
    def ready(self) -> bool:
        return bool(self._recent_um) and not self.fault

    def learn(self, expected: Expectation, reading: Reading | None) -> None:
        if reading is None or self.fault:
            return
        times_s = np.linspace(expected.times_s[0], expected.times_s[-1], SLOTS)
        depths_um = np.interp(times_s, expected.times_s, expected.seen_um(reading))
        self._recent_um.append(float(depths_um[-1]))
        low_um, high_um = min(self._recent_um), max(self._recent_um)
        beyond_um = _BEYOND_SHARE * (high_um - low_um) + _BEYOND_UM
        self._allowed_um = low_um - beyond_um, high_um + beyond_um
        try:
            self._predictor.learn(times_s, depths_um)
        except Exception as error:  # noqa: BLE001 - a user's code must not end the experiment
            self.fault = f"its learn raised {error!r}"

    def target_um(self, times_s: Floats) -> Floats:
        if not self.fault:
            try:
                depths_um = np.asarray(self._predictor.predict(times_s.copy()), float)
                if depths_um.shape == times_s.shape and np.isfinite(depths_um).all():
                    return depths_um.clip(*self._allowed_um)
                self.fault = "its predict did not return one finite depth for each time"
            except Exception as error:  # noqa: BLE001 - as above
                self.fault = f"its predict raised {error!r}"
        return np.full(len(times_s), self._recent_um[-1])


def checked_predictors(predictors: Mapping[str, Predictor]) -> dict[str, Predictor]:
    """Refuse what could not work, before any device is touched."""
    if not isinstance(predictors, Mapping):
        raise InputError('predictors must give each a name, as in {"mine": MyPredictor()}.')
    for name, predictor in predictors.items():
        if not isinstance(name, str) or name in _BUILT_IN:
            raise InputError(f"A predictor cannot be named {name!r}: choose another name.")
        if isinstance(predictor, type) or not isinstance(predictor, Predictor):
            raise InputError(
                f"Predictor {name} must be an object with the methods learn and predict."
            )
    return dict(predictors)


def load_predictors(specifications: Iterable[str]) -> dict[str, Predictor]:
    """Make each `file.py:Class` or `module:Class`, and name it as its class."""
    predictors = {}
    for specification in specifications:
        place, _, name = specification.rpartition(":")
        if name in predictors:
            raise InputError(f"Two predictors are named {name}: rename one of the classes.")
        try:
            is_file = place.endswith(".py")
            members = runpy.run_path(place) if is_file else vars(importlib.import_module(place))
            predictors[name] = members[name]()
        except Exception as error:
            raise InputError(
                f"--predictor {specification} cannot be made ({error!r}). Name a class that takes "
                "no arguments, as file.py:Class or module:Class."
            ) from error
    return predictors


def guard_each(predictors: Mapping[str, Predictor]) -> dict[str, GuardedPredictor]:
    """For one run."""
    return {name: GuardedPredictor(predictor) for name, predictor in predictors.items()}


def with_dismissals(outcome: Outcome, guarded: Mapping[str, GuardedPredictor]) -> Outcome:
    """One that was dismissed gets a note, and no score: it missed some of the frames."""
    faults = {name: each.fault for name, each in guarded.items() if each.fault}
    notes = (f"Predictor {name} was dismissed, as {fault}." for name, fault in faults.items())
    scores_um = {k: v for k, v in outcome.prediction_rms_um.items() if k not in faults}
    return evolve(outcome, prediction_rms_um=scores_um, notes=(*outcome.notes, *notes))
