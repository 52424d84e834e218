"""Keeps what a run would need to be explained and repeated, without its frames."""

import math
from collections import deque
from pathlib import Path
from typing import Self

import numpy as np
from attrs import Factory, define, evolve, frozen

from stillplane._diagnosis.facts import Facts, save_facts, twin_identity
from stillplane._diagnosis.light import count_photons
from stillplane._diagnosis.table_log import TableLog
from stillplane._files import writing_to
from stillplane._scenario import Scenario
from stillplane_control.analysis.model import Fit, MotionModel
from stillplane_control.analysis.model_file import save_model
from stillplane_control.analysis.registration.reading import SLOTS
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Image, rms
from stillplane_control.compensation.outcome import Observer, Phase, Timing, Verdict
from stillplane_control.devices import Frame, Rig
from stillplane_control.errors import StillplaneError
from stillplane_control.settings import Target

ARRIVALS, ERRORS, MODEL = "arrivals.csv", "errors.csv", "model.json"
ARRIVAL_COLUMNS = "frame", "phase", "start_s", "arrived_s", "taken_s"
PARTS = "miss", "noise", "forecast", "plane", "uneven", "read_back"
DEPTHS = [f"depth_{slot}_um" for slot in range(SLOTS)]
ERROR_COLUMNS = (
    "frame", "hold", "time_s", "done_s", "valid", "state", "moving", "laser_power", "contrast",
    "shift_x_um", "shift_y_um", *(f"{part}_um" for part in PARTS), "surprise_um", *DEPTHS,
)  # fmt: skip
SLOT_SHARES = (np.arange(SLOTS) + 0.5) / SLOTS
"""How far through a frame each of its depths was read."""

_PAIRS, _PAIR_EVERY = 8, 11  # frames that are kept, to count photons in when the run is over
_SAMPLED_SIDE, _TILES = 32, 8
_EXTRAS = "generator", "trigger", "stage", "sensor", "pan"


@frozen(eq=False)
class _Judged:
    verdict: Verdict
    hold: int
    done_s: float
    sample: Image | None
    scan_s: float


@define(eq=False)
class _Hold:
    facts: Facts
    model: MotionModel | None = None
    frames: int = 0
    pairs: deque[tuple[Image, Image]] = Factory(lambda: deque(maxlen=_PAIRS))


class RecordWriter(Observer):
    """Writes two tables as the run goes, and `rig.json` and `model.json` however it ends.

    Leave its block once the rig is safe. `twin` is the scenario, if the rig is its twin.
    """

    def __init__(self, folder: Path, rig: Rig, twin: Scenario | None) -> None:
        self._folder, self._rig, self._phase = folder, rig, ""
        extras = [name for name in _EXTRAS if getattr(rig, name)]
        facts = Facts(
            rig.scanner.format, rig.focus.limits, extras, twin_identity(twin) if twin else None
        )
        self._hold = self._longest = _Hold(facts)
        self._frame: Frame | None = None
        self._first_of_pair: Image | None = None
        self._arrivals = TableLog(folder / ARRIVALS, ARRIVAL_COLUMNS, _spell_arrival)
        self._errors = TableLog(folder / ERRORS, ERROR_COLUMNS, _spell_errors)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            with self._arrivals, self._errors, writing_to(self._folder):
                self._save(self._longest if self._longest.frames else self._hold)
        except StillplaneError:
            if kind is None:  # a full disk must not hide the fault that ended the run
                raise

    def keep_model(self, model: MotionModel) -> None:
        """Keep this one in place of the sweep's."""
        self._hold.model = model

    def on_phase(self, phase: Phase, expected_frames: int | None) -> None:
        self._phase = phase

    def on_fit(self, fit: Fit) -> None:
        rig, last = self._rig, self._hold
        facts = evolve(
            last.facts, scan=rig.scanner.format, limits=rig.focus.limits,
            hold=last.facts.hold + bool(last.frames),
        )  # fmt: skip
        self._hold, self._first_of_pair = _Hold(facts, fit.model), None

    def on_calibration(self, timing: Timing, target: Target) -> None:
        self._hold.facts = evolve(self._hold.facts, timing=timing, target=target)

    def on_frame(self, frame: Frame) -> None:
        self._frame = frame
        arrived_s = math.nan if frame.arrived_s is None else frame.arrived_s
        taken_s = self._rig.clock.now_s()
        self._arrivals.add((frame.number, self._phase, frame.start_s, arrived_s, taken_s))

    def on_verdict(self, verdict: Verdict) -> None:
        hold, frame, sample = self._hold, self._frame, None
        hold.frames += 1
        self._longest = hold if hold.frames > self._longest.frames else self._longest
        if frame and frame.number == verdict.number:
            stride = max(min(frame.pixels.shape) // _SAMPLED_SIDE, 1)
            sample = frame.pixels[::stride, ::stride].copy()
            self._keep_for_photons(frame.pixels, verdict)
        scan_s = hold.facts.scan.height * hold.facts.scan.line_s
        self._errors.add(_Judged(verdict, hold.facts.hold, self._rig.clock.now_s(), sample, scan_s))

    def _keep_for_photons(self, pixels: Image, verdict: Verdict) -> None:
        first, self._first_of_pair, hold = self._first_of_pair, None, self._hold
        shows_the_plane = verdict.valid or math.isfinite(verdict.shift_x_um)
        if not shows_the_plane or verdict.laser_power < 1 or verdict.moving:
            return
        if first is not None:
            hold.pairs.append((first, pixels.copy()))
        elif len(hold.pairs) < _PAIRS // 2 or hold.frames % _PAIR_EVERY == 0:
            self._first_of_pair = pixels.copy()

    def _save(self, hold: _Hold) -> None:
        facts = hold.facts
        if hold.pairs and min(facts.scan.height, facts.scan.width) >= _SAMPLED_SIDE:
            mean = np.mean(hold.pairs, axis=(0, 1))
            tiles = [
                [float(f"{tile.mean():.5g}") for tile in np.array_split(strip, _TILES, axis=1)]
                for strip in np.array_split(mean, _TILES)
            ]
            facts = evolve(facts, light=count_photons(hold.pairs), brightness=tiles)
        keeps_time = isinstance(hold.model, TrackModel) and hold.model.keeps_time
        save_facts(evolve(facts, keeps_time=keeps_time), self._folder)
        if hold.model and hold.frames:
            save_model(hold.model, self._folder / MODEL, compact=True)


def _spell_arrival(row: tuple[int, str, float, float, float]) -> str:
    return "{},{},{:.5f},{:.5f},{:.5f}".format(*row)


def _spell_errors(row: _Judged) -> str:
    verdict, measures = row.verdict, [math.nan] * (len(PARTS) + 1 + SLOTS)
    if budget := verdict.budget:
        parts_um = [math.sqrt(getattr(budget, f"{part}_um2")) for part in PARTS]
        slots_s = verdict.time_s + row.scan_s * SLOT_SHARES
        depths_um = np.interp(slots_s, budget.times_s, budget.seen_um) - verdict.offset_um
        measures = [*parts_um, rms(budget.seen_um - budget.foreseen_um), *depths_um]
    contrast = math.nan if row.sample is None else row.sample.std()
    cells = (
        f"{verdict.number},{row.hold},{verdict.time_s:.5f},{row.done_s:.5f},{int(verdict.valid)}",
        f"{verdict.state},{int(verdict.moving)},{verdict.laser_power:.3g},{contrast:.3g}",
        *(f"{each:.2f}" for each in (verdict.shift_x_um, verdict.shift_y_um, *measures)),
    )
    return ",".join(cells)
