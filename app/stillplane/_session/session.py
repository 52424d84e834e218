"""The session that `connect` gives."""

import math
import numbers
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from attrs import asdict

from stillplane._footage.backlog import Backlog
from stillplane._footage.movies import MovieFiles
from stillplane._footage.origin import Origin
from stillplane._footage.stacks import StackFiles
from stillplane._footage.taken import Taken
from stillplane._session.brake import Brake, StackEndedError
from stillplane._session.ledger import Hold, Ledger
from stillplane._session.runner import Runner
from stillplane._session.state import Liveness, SessionState, state_of
from stillplane_control.compensation.hold import Holder
from stillplane_control.errors import AnalysisError, InputError, ScanError
from stillplane_control.notices import await_notices
from stillplane_control.schema import build
from stillplane_control.settings import Breathing, Specimen, StackSettings, Target, TrackSettings

LONGEST_RECORD_S = 86400
_TIE_WITHIN_S = 1.0


class Session:
    """One experiment. Each call returns when it is done, and the plane stays held between calls.

    An `InputError` changes nothing. After a `DeviceError` the rig is safe and the session is over,
    unless the microscope had only stopped scanning. `folder` holds the results.
    """

    def __init__(
        self, folder: Path, holder: Holder, runner: Runner, brake: Brake, ledger: Ledger,
        stacks: StackFiles, movies: MovieFiles, origin: Origin, liveness: Liveness,
    ) -> None:  # fmt: skip
        self.folder = folder
        self._holder, self._runner, self._brake = holder, runner, brake
        self._ledger, self._stacks, self._movies = ledger, stacks, movies
        self._origin, self._ends_record = origin, False
        self._first_region = holder.region
        self._condition = partial(state_of, holder, runner, brake, ledger, liveness)

    @property
    def state(self) -> SessionState:
        """Whether a plane is held, or why it no longer is. Any thread may ask, and never waits.

        It is "dark" only if the laser has confirmed that, and "holding" only while frames are
        being judged. In a pause of the scan, or while a device does not answer, it is "waiting".
        """
        return self._condition()[0]

    @property
    def reason(self) -> str:
        """A sentence on why the state is as it is; nothing if the user asked for it."""
        return self._condition()[1]

    @property
    def depth_um(self) -> float:
        """Where the focus is parked, or was when the plane was first held."""
        return self._holder.depth_um

    @property
    def offset_um(self) -> float:
        """The sum of the nudges since the plane was first held."""
        plane = self._holder.plane
        return plane.offset_um if plane else 0.0

    def look(self) -> None:
        """Switch the laser on and take frames with the focus parked, until `release`."""
        self._runner.call(self._holder.look)

    def move_to(self, depth_um: float) -> None:
        """Park the focus, while no plane is held."""
        self._runner.call(partial(self._holder.move_to, _number("depth_um", depth_um)))

    def hold(self) -> None:
        """Learn around the focus, and return once the plane that rests there is held.

        Raises:
            AnalysisError: Nothing can be held here. The laser is dark, and the session goes on.
        """
        self._runner.call(self._hold)

    def wait(self, seconds: float) -> None:
        """Let this much of the rig's time pass."""
        if _number("seconds", seconds) < 0:
            raise InputError(f"seconds is {seconds!r}, but must be 0 or more.")
        self._runner.call(partial(self._holder.wait, float(seconds)))

    def nudge(self, deeper_um: float) -> None:
        """Hold the plane this much deeper, and return with its first valid frame.

        If none comes within a second it returns all the same, and the log says so.
        """
        self._runner.call(partial(self._holder.nudge, _number("deeper_um", deeper_um)))

    def region(self, left: float = 0, top: float = 0, right: float = 1, bottom: float = 1) -> None:
        """Hold this part of the field, in shares of it. With no arguments, all of it again."""
        edges = [_number("An edge of the region", each) for each in (left, top, right, bottom)]
        self._runner.call(partial(self._set_region, build(Target, {"region": edges}, "region")))

    def expect(
        self,
        specimen: Specimen = "auto",
        breathing: Breathing = "auto",
        breath_hz: tuple[float, float] | None = None,
        heart_hz: tuple[float, float] | None = None,
    ) -> None:
        """Say what you know, for the next hold. These replace the `[track]` keys of those names.

        Args:
            specimen: One "vessel" that crosses the field, or "tissue".
            breathing: "ventilated", "free" or "awake".
            breath_hz: The slowest and the fastest that the animal may breathe.
            heart_hz: The same for its heart.
        """
        given = {
            "specimen": specimen, "breathing": breathing,
            "breath_hz": breath_hz, "heart_hz": heart_hz,
        }  # fmt: skip
        table = asdict(self._holder.track) | given
        table = {key: value for key, value in table.items() if value is not None}
        self._runner.call(partial(self._holder.expect, build(TrackSettings, table, "expect")))

    def record(self, seconds: float, *, wait: bool = True) -> Path:
        """Hold the plane for this long, and film it.

        Args:
            seconds: Of the rig's time. There is a time point for every frame period of it.
            wait: Return only once the file is whole, which takes some seconds more. If not, it is
                whole when the session has ended, and you can release the plane at once.

        Returns:
            A steady OME-TIFF with axes TCYX. What was not measured, such as a frame that was not
            valid, is 0 in it and in the mask beside it. However it ends, what was taken is written.

        Raises:
            AnalysisError: The plane was lost.
        """
        if not 0 < _number("seconds", seconds) <= LONGEST_RECORD_S:
            raise InputError(
                f"seconds is {seconds!r}, but must be above 0 and at most {LONGEST_RECORD_S}."
            )
        taken, self._ends_record = self._movies.taken, False
        before = len(taken)
        self._tie_origin()
        try:
            self._runner.call(partial(self._record, float(seconds)))
        finally:
            self._note_gaps(taken[before:])
            if wait:
                self._await_files(self._movies.backlog)
        return taken[-1].path

    def end_record(self) -> None:
        """From another thread: let `record` return with what was taken."""
        self._ends_record = True

    def stack(
        self,
        from_um: float,
        to_um: float,
        step_um: float,
        frames_per_plane: int = 1,
        repeats: int = 1,
        interval_s: float | None = None,
    ) -> Path:
        """Step through depth in the tissue's own frame, and come back to the held plane.

        Args:
            from_um: The first plane, counted from the held one.
            to_um: The last plane, which is included.
            step_um: Between planes.
            frames_per_plane: Valid frames that are averaged into each plane.
            repeats: How many volumes to take.
            interval_s: From the start of one volume to the next; by default they follow at once.
                In between, the laser is dark but for a brief look every `hold.longest_dark_s`.

        Returns:
            An OME-TIFF with axes TZYX, or TZCYX with several channels. A plane that no valid frame
            showed is all zeros. However a stack is ended, what was taken of it is written.
        """
        given = {
            "from_um": from_um, "to_um": to_um, "step_um": step_um,
            "frames_per_plane": frames_per_plane, "repeats": repeats,
        }  # fmt: skip
        given |= {} if interval_s is None else {"interval_s": interval_s}
        table = {name: _number(name, value) for name, value in given.items()}
        if table["to_um"] < table["from_um"]:
            table["step_um"] = abs(table["step_um"])
        if table["repeats"] < 1:
            raise InputError(f"repeats is {repeats!r}, but must be 1 or more.")
        settings, before = build(StackSettings, table, "stack"), len(self._stacks.taken)
        self._brake.ends_stack = False
        self._tie_origin()
        try:
            self._runner.call(partial(self._holder.stack, settings))
        except StackEndedError:
            if len(self._stacks.taken) == before:
                raise
        finally:
            self._await_files(self._stacks.backlog)
            self._note_gaps(self._stacks.taken[before:])
        return self._stacks.taken[-1].path

    def end_stack(self) -> None:
        """From another thread: let `stack` return with what was taken."""
        self._brake.ends_stack = True

    def release(self) -> None:
        """Let the plane go: the focus is parked where it rests, and the laser is dark."""
        self._runner.call(self._holder.release)

    def stop(self) -> None:
        """Darken the laser at once, and let the plane go.

        On a clock that runs by itself, any thread may call this. A call under way then raises.

        Raises:
            DeviceError: The laser has not confirmed it. The command is retried until it does.
        """
        self._runner.stop()

    def _hold(self) -> None:
        holder, holds = self._holder, self._ledger.holds
        if holder.plane and not holder.plane.watch.loss:
            raise InputError("A plane is held already: release it first.")
        holds.append(hold := Hold(holder.resting_um, holder.rig.clock.now_s()))
        hold.scored_until = None if holder.region == self._first_region else -1
        try:
            holder.hold()
        except (AnalysisError, ScanError) as error:
            self._ledger.notes[str(error)] = None
            raise
        assert holder.plane is not None
        hold.anchor = holder.plane.tracker.anchor

    def _tie_origin(self) -> None:
        holder, origin = self._holder, self._origin

        def gather() -> None:
            until_s = holder.rig.clock.now_s() + _TIE_WITHIN_S
            while origin.needs_frames and holder.plane and holder.rig.clock.now_s() < until_s:
                holder.step()

        self._runner.call(gather)
        if holder.plane:
            origin.tie(holder.scan)

    def _record(self, seconds: float) -> None:
        holder, movies = self._holder, self._movies
        plane = holder.held("record")
        film = movies.begin(seconds, holder.scan)
        try:
            holder.keep_until(lambda: film.is_full or (self._ends_record and film.movie.frames > 0))
        finally:
            movies.end()
        if plane.watch.loss and not film.is_full:
            raise AnalysisError(
                f"The plane was lost ({plane.watch.loss}), and {film.movie.path.name} ends there. "
                "Hold the plane again."
            )

    def _await_files(self, backlog: Backlog) -> None:
        self._runner.await_done(backlog.barrier())
        backlog.check()

    def _note_gaps(self, files: Sequence[Taken]) -> None:
        for sentence in (sentence for file in files for sentence in file.gaps()):
            self._ledger.warn(sentence)
        await_notices()

    def _set_region(self, target: Target) -> None:
        changes = self._holder.plane and target.region != self._holder.region
        self._holder.set_region(target.region)
        if changes and (hold := self._ledger.holds[-1]).scored_until is None:
            hold.scored_until = hold.last_frame


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}, but must be a number.")
    return float(value)
