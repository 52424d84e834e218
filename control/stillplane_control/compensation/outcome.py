"""What a run tells the outside: frame by frame to an `Observer`, and at its end."""

import math
from typing import Literal

import numpy as np
from attrs import Factory, field, frozen

from stillplane_control.analysis.learning.choice import Choice
from stillplane_control.analysis.model import Fit, MotionModel
from stillplane_control.arrays import Bools, Floats
from stillplane_control.devices import Frame
from stillplane_control.maths.resonance import Resonance
from stillplane_control.settings import Region, StackSettings, Target

Phase = Literal["sweep", "fit", "lock", "compensate", "stack", "baseline", "look"]
"""`baseline` is filmed without compensation, to compare with. In `look` a user finds a plane."""

Loss = Literal["field changed", "no signal"]
State = Literal["locked", "coasting", "out of reach", "settling", "open loop", "lost", Loss]


@frozen(eq=False)
class PatchMisses:
    """How far below a tissue's plane the focus lay in each patch of the whole field."""

    misses_um: Floats
    region: Region


@frozen(eq=False)
class Budget:
    """The parts of a frame's squared error, and for each row the target's depth behind them.

    `forecast_um2` is what the frame left unknown of the target, or jumps between frames put in
    doubt. `read_back_um2` is the part of `noise_um2` that the focus's own place causes.
    """

    miss_um2: float
    noise_um2: float
    forecast_um2: float
    plane_um2: float
    uneven_um2: float
    times_s: Floats
    foreseen_um: Floats
    seen_um: Floats
    read_back_um2: float = 0.0
    patches: PatchMisses | None = None


@frozen
class Verdict:
    """The controller's judgement of one frame, made without the truth. NaN means unknown.

    `target_um` and `focus_um` are means over the frame. The shifts say how far the specimen lies
    from its mean place. `laser_power` is the share of the imaging power that the frame received.
    `offset_um` is how far below the plane first held the frame was meant to lie. `reason` is the
    main one for which it was not valid. While `moving`, the focus was on its way to another plane
    or away to renew the reference, which costs frames and is no fault. `placement_um` has the
    shifts of every row, as in `alignment`. With a pan, shifts are those that are left in the
    frame. A slow frame, valid or not, is also judged in equal bands of lines: `good_rows`.
    """

    number: int
    time_s: float
    valid: bool
    state: State
    estimated_residual_um: float = math.nan
    target_um: float = math.nan
    focus_um: float = math.nan
    shift_x_um: float = math.nan
    shift_y_um: float = math.nan
    laser_power: float = 1.0
    offset_um: float = 0.0
    reason: str = ""
    moving: bool = False
    budget: Budget | None = field(default=None, eq=False, repr=False, kw_only=True)
    acquisition: int | None = None
    number_in_acquisition: int | None = None
    diameter_um: float = math.nan
    placement_um: Floats | None = field(default=None, eq=False, repr=False)
    good_rows: Bools | None = field(default=None, eq=False, repr=False, kw_only=True)


@frozen(eq=False)
class StackPass:
    """One pass through a stack's planes. A plane that no valid frame showed is blank.

    `frames` names those that went into each plane, and `times_s` says when the first began. If the
    pass was ended early, its last planes are `unvisited`.
    """

    offsets_um: list[float]
    frames: list[list[int]]
    times_s: list[float]
    duration_s: float
    compensated: bool = True
    unvisited: int = 0


class Observer:
    """Hears of a run as it goes. Calls come from the control loop, so they must be quick."""

    def on_phase(self, phase: Phase, expected_frames: int | None) -> None:
        """A phase begins. `sweep` and `fit` may come more than once."""

    def on_frame(self, frame: Frame) -> None:
        """A frame arrived, in any phase."""

    def on_fit(self, fit: Fit) -> None:
        """The model is learned."""

    def on_calibration(self, timing: "Timing", target: Target) -> None:
        """With that model go these delays, and this plane is about to be held."""

    def on_pan(self, response: "PanResponse | None", note: str) -> None:
        """The pan was calibrated, or with None is left unused. A `note` is for the user."""

    def on_choice(self, choice: Choice) -> None:
        """One of several models was chosen."""

    def on_verdict(self, verdict: Verdict) -> None:
        """A frame of the compensation phase was judged. Lost frames get a verdict too."""

    def on_stack(self, settings: StackSettings) -> None:
        """Steady stacks begin."""

    def on_pick(self, plane: int, frame: Frame, verdict: Verdict | None) -> None:
        """A frame goes into this plane of the volume. Without compensation it has no verdict."""

    def on_plane(self, done: int, planes: int) -> None:
        """So many of a stack's planes, counted over all its volumes, have been visited."""

    def on_volume(self, volume: StackPass) -> None:
        """A pass through a stack is over."""

    def on_idle(self) -> None:
        """A moment passed in the dark, with no frame."""


@frozen
class Timing:
    """The measured delays: how late frame times are, and the focus drive's response.

    The drive is a dead time followed by a second-order lag. It may have a `resonance` that its
    position sensor sees, and the objective a `ringing` that only the images show.
    """

    stamp_delay_s: float
    dead_time_s: float
    natural_rad_per_s: float
    damping: float
    resonance: Resonance | None = None
    ringing: Resonance | None = None

    @property
    def focus_lag_s(self) -> float:
        """How far the focus trails a slow path."""
        return self.dead_time_s + 2 * self.damping / self.natural_rad_per_s


@frozen(eq=False)
class PanResponse:
    """The field moves by `matrix` times the command, after a delay and a critically damped lag.

    Directions in which it does not move, or is not seen to, are left out of the matrix.
    """

    matrix: Floats
    delay_s: float
    natural_rad_per_s: float

    @property
    def lag(self) -> Timing:
        """The lag alone, as that of a drive. The delay may be negative, and only shifts times."""
        return Timing(0.0, 0.0, self.natural_rad_per_s, 1.0)

    @property
    def trails_s(self) -> float:
        """How far the field trails a slow path."""
        return self.delay_s + self.lag.focus_lag_s

    @property
    def axes(self) -> int:
        """In how many directions it moves the field."""
        return int(np.linalg.matrix_rank(self.matrix, 1e-6))


@frozen
class PlaneAnchor:
    """Names a plane of the tissue by where it once was, for motion that has no mean."""

    time_s: float
    depth_um: float


@frozen(eq=False)
class Outcome:
    """The end of a run. `prediction_rms_um` scores each predictor on the same readings.

    `relearned` is the model that the hold put in place of the sweep's, if it did.
    """

    fit: Fit
    learning_s: float
    compensated_s: float
    timing: Timing | None = None
    anchor: PlaneAnchor | None = None
    prediction_rms_um: dict[str, float] = Factory(dict)
    notes: tuple[str, ...] = ()
    relearned: MotionModel | None = None

    @property
    def model(self) -> MotionModel:
        """The one that the run went by."""
        return self.relearned or self.fit.model
