"""What a user tells the controller: the scenario's tables from [target] to [stack]."""

import math
from pathlib import Path
from typing import Literal

from attrs import Factory, frozen

from stillplane_control.errors import InputError
from stillplane_control.schema import setting

Method = Literal["track", "paper", "gate", "none"]
Region = tuple[float, float, float, float]
Specimen = Literal["auto", "vessel", "tissue"]
Breathing = Literal["auto", "ventilated", "free", "awake"]

_SMALLEST_REGION = 0.1  # of the field's side; less holds too few photons to read depth from
_MOST_PLANES = 1000  # one stack is held in memory: half a gigabyte of the usual frames


@frozen
class Target:
    """Which plane to hold."""

    z_fraction: float = setting(
        0.425, "Height above the vessel's centre, as a share of its extent", (-0.5, 0.5), "paper"
    )
    wall_angle_deg: float | None = setting(
        None, "Follow this point of the wall instead: 0 is the top, 90 the side", (-180, 180)
    )
    wall_along_um: float = setting(
        0.0, "How far along the axis that point lies from the middle of the field", (-1000, 1000)
    )
    plane_um: float | None = setting(
        None, "Instead, hold the plane that lies this deep on average", (-1e5, 1e5)
    )
    tolerance_um: float = setting(
        1.0, "A frame is valid if its estimated RMS residual is below this", (0.05, 100), "paper"
    )
    region: Region = setting(
        (0.0, 0.0, 1.0, 1.0),
        "The part of the field to hold: left, top, right and bottom, as shares of the field",
        (0, 1),
    )

    def __attrs_post_init__(self) -> None:
        left, top, right, bottom = self.region
        if min(right - left, bottom - top) < _SMALLEST_REGION - 1e-9:
            raise InputError(
                f"target.region is {list(self.region)}, but its right and bottom must lie at "
                f"least {_SMALLEST_REGION:g} beyond its left and top."
            )

    @property
    def below_top(self) -> float:
        """How far below a vessel's top the target lies, in half heights."""
        if self.wall_angle_deg is None:
            return 1 - 2 * self.z_fraction
        return 1 - math.cos(math.radians(self.wall_angle_deg))


@frozen
class TrackSettings:
    """Method `track`. The switches exist to show what each ingredient buys."""

    survey_s: float = setting(10.5, "The first sweep; at least two of the slowest cycles", (3, 120))
    max_survey_s: float = setting(
        30.0, "The longest to sweep in all; below 15 frames a second, both times grow", (3, 300)
    )
    goal_um: float = setting(0.1, "Stop sweeping once the model is this certain", (0.001, 100))
    rehearsal_s: float = setting(
        30.0, "Longest time to lock on to a free breath, or a vessel with no rhythm", (0, 600)
    )
    stepping: bool = setting(False, "Step once per frame even if the drive can follow a path")
    timing_offset_ms: float = setting(0.0, "Move this much earlier than calibrated", (-200, 200))
    calibrate_delay: bool = setting(True, "Correct frame times by the measured stamp delay")
    shape_path: bool = setting(True, "Shape the path by the drive's measured response")
    line_by_line: bool = setting(True, "Follow depth that differs down the field of a tissue")
    closed_loop: bool = setting(True, "Correct the model from depth readings while compensating")
    use_trigger: bool = setting(True, "Use the physiological trigger if the rig has one")
    use_sensor: bool = setting(True, "Steer by the motion sensor if the rig has one")
    use_pan: bool = setting(True, "Move the field with the tissue if the rig has a pan")
    reference: Path | None = setting(None, "A z-stack of the field, which shortens the sweep")
    reference_voxel_um: tuple[float, float, float] | None = setting(
        None, "Its voxel as [z, y, x]; unset, read from the file", (0.01, 1000)
    )
    specimen: Specimen = setting(
        "auto", "What to learn it as; `vessel` is one that crosses the field"
    )
    breathing: Breathing = setting("auto", "How the animal breathes, if you know")
    breath_hz: tuple[float, float] | None = setting(
        None, "The slowest and the fastest that it may breathe", (0.01, 50)
    )
    heart_hz: tuple[float, float] | None = setting(
        None, "The same for its heart; unset, all above 3.5 Hz is heart, or 6.5 if awake", (0.1, 50)
    )

    def __attrs_post_init__(self) -> None:
        for key, band_hz in (("breath_hz", self.breath_hz), ("heart_hz", self.heart_hz)):
            if band_hz and band_hz[0] >= band_hz[1]:
                raise InputError(f"track.{key} is {list(band_hz)}, but must go from low to high.")
        if self.breath_hz and self.heart_hz and self.breath_hz[1] > self.heart_hz[0]:
            raise InputError("track.heart_hz must lie above track.breath_hz, to tell them apart.")


@frozen
class PaperSettings:
    """Method `paper`, with the published parameters."""

    frequency_hz: float | None = setting(
        None, "The motion's frequency; unset, the generator is asked", (0.01, 50), "paper"
    )
    heights: int = setting(100, "Heights in the sweep", (3, 1000), "paper")
    frames_per_height: int = setting(30, "Frames at each height", (1, 1000), "paper")
    threshold_counts: float = setting(900.0, "A pixel this bright is wall", (-1e5, 1e6), "paper")
    max_points: int | None = setting(
        None, "Subsample to this many pixels (the paper: 15 million); unset, all", (1e3, 1e12)
    )
    harmonics: int = setting(6, "K: harmonics 0 to K - 1", (1, 24), "paper")
    ring: tuple[float, float] = setting(
        (0.8, 1.1), "Keep pixels between these multiples of the radius", (0, 10), "paper"
    )
    settle_ms: float = setting(65.0, "Wait after each step", (0, 1000), "paper")
    fit_power: float = setting(0.0, "Share of the laser power during the fit", (0, 1))
    timing_offset_ms: float = setting(0.0, "Aim at the motion this much later", (-200, 200))

    def __attrs_post_init__(self) -> None:
        if not self.ring[0] < 1 < self.ring[1]:
            raise InputError(f"paper.ring is {list(self.ring)}, but must lie either side of 1.")


@frozen
class HoldSettings:
    """A session: `stillplane hold` and `stillplane.connect`."""

    reach_um: float = setting(
        60.0, "Sweep this far from the focus, or further if the motion needs it", (10, 1000)
    )
    keep_frames_min: float | None = setting(
        None, "Keep the frames of the last minutes; unset, 10 with a rig file and else 0", (0, 1e6)
    )
    compare_stack: bool = setting(
        True, "On release, take 3 s of the first stack again without compensation, for the report"
    )
    dark_after_s: float = setting(
        20.0, "Darken the laser once no frame has shown the plane for so long; `run` too", (1, 1e6)
    )
    longest_dark_s: float = setting(
        30.0, "Between a time-lapse's volumes, look at the plane this often; 0 stays lit", (0, 1e6)
    )


@frozen
class StackSettings:
    """Steady stacks. Depths count from the held plane, and both ends are included."""

    repeats: int = setting(0, "How many stacks `run` takes after it has held the plane", (0, 1e6))
    from_um: float = setting(-20.0, "The first plane", (-1000, 1000))
    to_um: float = setting(20.0, "The last plane", (-1000, 1000))
    step_um: float = setting(2.0, "Between planes", (0.05, 1000))
    frames_per_plane: int = setting(1, "Valid frames that are averaged into each", (1, 1000))
    interval_s: float | None = setting(
        None, "From the start of one stack to the next; unset, they follow at once", (0, 86400)
    )

    def __attrs_post_init__(self) -> None:
        steps = abs(self.to_um - self.from_um) / self.step_um
        if abs(steps - round(steps)) > 1e-3 or steps >= _MOST_PLANES:
            raise InputError(
                f"stack.step_um is {self.step_um:g}, but must divide {self.from_um:g} to "
                f"{self.to_um:g} µm into whole steps, and fewer than {_MOST_PLANES}."
            )

    @property
    def depths_um(self) -> list[float]:
        """Of each plane, in the order in which they are taken."""
        span_um = self.to_um - self.from_um
        steps = round(abs(span_um) / self.step_um)
        return [self.from_um + span_um * step / max(steps, 1) for step in range(steps + 1)]


@frozen
class ControlSettings:
    """All that the controller is told."""

    method: Method = "track"
    duration_s: float = 20.0
    target: Target = Factory(Target)
    track: TrackSettings = Factory(TrackSettings)
    paper: PaperSettings = Factory(PaperSettings)
    hold: HoldSettings = Factory(HoldSettings)
    stack: StackSettings = Factory(StackSettings)
