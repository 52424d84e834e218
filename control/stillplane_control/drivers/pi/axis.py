"""One axis of a PI controller, in depth rather than in its own positions."""

from contextlib import suppress

from stillplane_control.devices import FocusLimits
from stillplane_control.drivers.pi.link import (
    ANALOG_TARGET,
    STOPPED_BY_COMMAND,
    GcsLink,
    RefusedError,
)
from stillplane_control.drivers.pi.models import E816_FUNCTIONS, has_e816_interface
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.errors import DeviceError

_ANALOG_INPUT_FOR_TARGET = 0x06000500
_ANY_TRAVEL_UM = -1e5, 1e5
_SLOWEST_UM_PER_S = 1.0  # as of focus.speed_um_per_s


class Axis:
    """Asks the controller what it is and what it can do. Opening moves nothing."""

    def __init__(self, link: GcsLink, settings: FocusSettings) -> None:
        self.link, self.mirrored = link, settings.mirrored
        self._settings = settings
        self._is_taken = False
        self.identity = link.identity
        self._axes = link.text("SAI?").split()
        if has_e816_interface(self.identity):
            link.speak_e816()
            self._axes, self._functions = list("".join(self._axes)), E816_FUNCTIONS
        else:
            with link.exchange() as gcs:
                self._functions = frozenset(gcs.funcs)
        self.name = self._choose(settings.axis)
        self.channel = self._axes.index(self.name) + 1
        """The number of its piezo channel, and of the wave generator that drives it."""
        self.travel_um = self._checked_travel_um()
        low_um, high_um = self.travel_um or _ANY_TRAVEL_UM
        self._possible_um = 2 * low_um - high_um, 2 * high_um - low_um
        self.limits = FocusLimits(settings.min_um, settings.max_um, self._speed_um_per_s())
        self.was_offline = self.has("ONL", "qONL") and not link.is_on("ONL?", self.channel)
        self.is_summed = self.may_be_summed = False
        """Whether its analog input sets the target, and whether that is not yet ruled out."""
        self._look_for_input()
        self._check_servo()

    def has(self, *functions: str) -> bool:
        """Say whether the controller lists all these, by their names in pipython."""
        return self._functions.issuperset(functions)

    def position_um(self, depth_um: float) -> float:
        """Give the number that goes on the wire. pipython would send a NaN as it is."""
        low_um, high_um = self.limits.min_um, self.limits.max_um
        if not low_um - 1e-6 <= depth_um <= high_um + 1e-6:
            raise DeviceError(f"A focus target of {depth_um:g} µm lies outside the rig's limits.")
        return min(max(round(self.mirrored(float(depth_um)), 4), low_um), high_um)

    def move_line(self, depth_um: float) -> str:
        """Give the command that sends it to a depth."""
        return f"MOV {self.name} {self.position_um(depth_um):.10g}"

    def depth_um(self) -> float:
        """Ask where it is."""
        return self.depth_at(self.link.number("POS?", self.name))

    def depth_at(self, position_um: float) -> float:
        """Turn a position that it gave into a depth, unless no stage of its travel can be there."""
        low_um, high_um = self._possible_um
        if not low_um <= position_um <= high_um:
            raise DeviceError(
                f"{self.link.name} gave a position of {position_um:g} µm, far beyond its travel. "
                "Check the cable of the stage's sensor."
            )
        return self.mirrored(position_um)

    def offset_um(self) -> float:
        """Ask what it adds to its analog input."""
        offset_um = self.link.number_if_known("AOS?", self.name)
        if offset_um is None:
            raise DeviceError(
                f"{self.link.name} follows its analog input, and has no AOS to add to it. Detach "
                'the input in PI\'s software, or drive it with focus.driver = "nidaq".'
            )
        if abs(offset_um) > self._possible_um[1] - self._possible_um[0]:
            raise DeviceError(
                f"{self.link.name} gave an offset of {offset_um:g} µm, far beyond its travel. "
                "Check AOS in PI's software."
            )
        return offset_um

    def input_is_attached(self) -> bool | None:
        """Ask whether its analog input sets the target. Not every controller tells."""
        if not self.has("qSPA"):
            return None
        channel = self.link.parameter(self.name, _ANALOG_INPUT_FOR_TARGET)
        return None if channel is None else channel != 0

    def target_um(self) -> float:
        """Ask where the controller is heading. Offline, its target is an old one."""
        query = "POS?" if self.was_offline and not self._is_taken else "MOV?"
        return self.depth_at(self.link.number(query, self.name))

    def take_over(self) -> None:
        """Call before any move. An offline axis goes online, and stays where it is.

        One whose input may be attached is sent to where it is, and then refuses with error 72.
        """
        if self._is_taken or self.is_summed:
            return
        self._is_taken = not self.may_be_summed
        if self.was_offline or self.may_be_summed:
            position_um = self.mirrored(self.depth_um())
            with self.link.exchange() as gcs:
                if self.was_offline:
                    gcs.ONL(self.channel, True)
                gcs.MOV(self.name, self._within_travel(position_um))
        self._is_taken, self.may_be_summed = True, False

    def add_to_input(self) -> None:
        """From now on, leave the target to the analog input. Raise if nothing can be added."""
        self._is_taken = False
        if self._settings.summed is False:
            raise DeviceError(
                f"{self.link.name} follows its analog input, and focus.summed = false forbids "
                "adding to it. Remove that key, or detach the input in PI's software."
            )
        self.offset_um()
        self.is_summed = self.may_be_summed = True

    def hand_back(self) -> None:
        """Return an axis that was found offline to its analog input."""
        if self._is_taken and self.was_offline:
            self._is_taken = False
            with self.link.exchange() as gcs:
                gcs.ONL(self.channel, False)

    def move(self, depth_um: float) -> None:
        """Send one target, and wait until it is accepted."""
        position_um = self.position_um(depth_um)
        self.take_over()
        with self.link.exchange() as gcs:
            gcs.MOV(self.name, position_um)

    def hold(self) -> None:
        """Make the present position the target, if it is we who set the target."""
        if self._is_ours():
            self.move(self.limits.clip(self.depth_um()))

    def halt(self, *, wave_may_play: bool) -> None:
        """Stop what we set in motion, and nothing else.

        `STP` stops every axis and detaches every analog input. So it is kept for a lone axis, whose
        input has not been attached since our last move.
        """

        def stop() -> None:
            if self._has_lost_the_target():
                return
            is_alone = len(self._axes) == 1
            with self.link.exchange(STOPPED_BY_COMMAND) as gcs:
                if is_alone and self.has("STP"):
                    gcs.STP()
                    return
                if is_alone and self.has("StopAll"):
                    gcs.StopAll()
                elif wave_may_play:
                    gcs.WGO(self.channel, 0)
            self.hold()

        try:
            if self._is_ours():
                self.link.insist(stop)
        except DeviceError:
            if wave_may_play:
                self.link.send_blind(f"WGO {self.channel} 0")
            raise

    def _is_ours(self) -> bool:
        return self._is_taken and self.link.last_refusal != ANALOG_TARGET

    def _has_lost_the_target(self) -> bool:
        """Where the parameter does not tell, a move to where it is does."""
        is_attached = self.input_is_attached()
        if is_attached is None and self.has("STP"):
            with suppress(RefusedError):
                self.hold()
        return is_attached or not self._is_ours()

    def _within_travel(self, position_um: float) -> float:
        """At an end of its travel, noise would put the position beyond what it takes."""
        low_um, high_um = self.travel_um or (position_um, position_um)
        return min(max(position_um, low_um), high_um)

    def _look_for_input(self) -> None:
        is_attached, wanted = self.input_is_attached(), self._settings.summed
        if wanted and is_attached is False:
            raise DeviceError(
                f"{self.link.name} has its analog input detached, so an offset would do nothing. "
                "Attach it in PI's software, or remove focus.summed."
            )
        if is_attached or wanted:
            self.add_to_input()
        elif is_attached is None and wanted is None and self.has("AOS"):
            self.may_be_summed = self.link.number_if_known("AOS?", self.name) is not None

    def _choose(self, wanted: str) -> str:
        axes = self._axes
        if wanted in axes or (not wanted and len(axes) == 1):
            return wanted or axes[0]
        raise DeviceError(f"{self.link.name} has the axes {axes}. Set focus.axis to one of them.")

    def _checked_travel_um(self) -> tuple[float, float] | None:
        if not self.has("qTMN", "qTMX"):
            return None
        low_um, high_um = (self.link.number(query, self.name) for query in ("TMN?", "TMX?"))
        if self._settings.min_um < low_um or self._settings.max_um > high_um:
            raise DeviceError(
                f"{self.link.name} travels from {low_um:g} to {high_um:g} µm. "
                "Set focus.min_um and focus.max_um within that."
            )
        return low_um, high_um

    def _speed_um_per_s(self) -> float:
        """Another program may have left a low `VEL`, which no path can outrun."""
        allowed, link = self._settings.speed_um_per_s, self.link
        if not self.has("qVEL") or (self.has("qVCO") and not link.is_on("VCO?", self.name)):
            return allowed
        velocity = link.number("VEL?", self.name)
        if 0 < velocity < _SLOWEST_UM_PER_S:
            raise DeviceError(
                f"{link.name} has a VEL of {velocity:g} µm/s. Raise it in PI's software."
            )
        return min(velocity, allowed) if velocity > 0 else allowed

    def _check_servo(self) -> None:
        if self.link.is_on("SVO?", self.name):
            return
        if not self._settings.switch_servo_on:
            raise DeviceError(
                f"{self.link.name} has its servo off. "
                "Switch it on, or set focus.switch_servo_on = true."
            )
        with self.link.exchange() as gcs:
            gcs.SVO(self.name, True)
