"""A scenario's [expect] table: bounds on the figures of a run's summary."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from stillplane_control.errors import InputError
from stillplane_control.schema import setting

GOOD_FRACTION = 0.9
"""A run, a session or a movie is good if this share of all its frames is valid."""
STEADY_FRACTION = 0.7
"""With fewer valid frames than this outside its moves, a plane is unsteady."""


@attrs.frozen
class Bounds:
    """The range a figure must lie in, ends included."""

    min: float | None = None
    max: float | None = None

    def admits(self, value: float | None) -> bool:
        """A figure that was not measured never passes."""
        if value is None or not math.isfinite(value):
            return False
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def __str__(self) -> str:
        ends = {"at least": self.min, "at most": self.max}
        return " and ".join(f"{words} {end:g}" for words, end in ends.items() if end is not None)


@attrs.frozen
class Finding:
    """One figure held against its bounds."""

    figure: str
    value: float | None
    bounds: Bounds

    @property
    def met(self) -> bool:
        return self.bounds.admits(self.value)

    def __str__(self) -> str:
        value = "unknown" if self.value is None else f"{self.value:.4g}"
        return f"{self.figure} is {value}, {'and' if self.met else 'but'} must be {self.bounds}"


@attrs.frozen
class Expect:
    """Every figure of a run, and the bounds set on it."""

    residual_rms_um: Bounds | None = setting(
        None, "Focus minus true target, RMS over every line of every valid frame"
    )
    residual_max_um: Bounds | None = setting(None, "The same at its worst")
    uncompensated_rms_um: Bounds | None = setting(None, "The true target's RMS about its mean")
    attenuation: Bounds | None = setting(None, "1 minus residual over uncompensated")
    estimated_residual_rms_um: Bounds | None = setting(
        None, "The residual as the controller judges it, without the truth"
    )
    valid_fps: Bounds | None = setting(None, "Valid frames per second of compensation")
    valid_fraction: Bounds | None = setting(None, "Share of valid frames; a lost one is not valid")
    longest_gap_s: Bounds | None = setting(None, "The longest stretch without a valid frame")
    dose_per_valid_frame: Bounds | None = setting(
        None, "Light spent while compensating, in frames at full power, per valid frame"
    )
    learning_s: Bounds | None = setting(None, "Rig time before compensation, calibration included")
    simulated_s: Bounds | None = setting(None, "Rig time in all")
    wall_s: Bounds | None = setting(None, "How long the computer took")
    wrongly_valid_fraction: Bounds | None = setting(
        None, "Share of the valid frames that were more than 1.5 tolerances off"
    )

    def __attrs_post_init__(self) -> None:
        for figure, bounds in self.bounds().items():
            if bounds.min is None and bounds.max is None:
                raise InputError(f"expect.{figure} is empty: give it a min or a max.")
            if bounds.min is not None and not bounds.admits(bounds.min):
                raise InputError(f"expect.{figure} cannot be {bounds}: swap min and max.")

    def bounds(self) -> dict[str, Bounds]:
        """The bounds that are set, by figure."""
        every = attrs.asdict(self, recurse=False)
        return {figure: bounds for figure, bounds in every.items() if bounds is not None}

    def findings(self, summary: Mapping[str, Any]) -> Iterator[Finding]:
        """Hold a run's summary against the bounds."""
        for figure, bounds in self.bounds().items():
            yield Finding(figure, summary.get(figure), bounds)


FIGURES = {field.name: field.metadata["meaning"] for field in attrs.fields(Expect)}
"""What each figure means, in the order of a summary."""
