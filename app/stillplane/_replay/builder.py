"""Puts together the scenario of a run's twin, and says what the record could not give."""

from collections.abc import Set
from pathlib import Path

import numpy as np
from attrs import evolve, fields

from stillplane._diagnosis.facts import twin_identity
from stillplane._diagnosis.record import Record
from stillplane._progress import Bars
from stillplane._replay.likeness import BOUT_KEYS, BREATH_KEYS, SHAPE_KEYS, described
from stillplane._replay.matching import MOST_TRIALS, matched
from stillplane._replay.motion import (
    Course,
    deformation_keys,
    harmonic_keys,
    rhythm_keys,
    trace_keys,
)
from stillplane._replay.original import Original
from stillplane._replay.seeds import DRAWS, Draw, draws_of, typical, valid_fraction
from stillplane._replay.tissue import change_notes, tissue_in_photons
from stillplane._replay.trials import Trials
from stillplane._replay.vessel import shape_keys, wall_keys
from stillplane._rig_twin.drive import keys_of_timing
from stillplane._rig_twin.files import BRIGHTEST_PHOTONS, write_tissue
from stillplane._rig_twin.keys import Keys, with_measured
from stillplane._rig_twin.rig import drive_and_delays, rings_by_deformation
from stillplane._scenario import Scenario, missing_files, within
from stillplane._timing_file import timing_of
from stillplane_control.analysis.model import MotionModel
from stillplane_control.analysis.tissue.model import TissueModel
from stillplane_control.analysis.track_model import TrackModel
from stillplane_twin.motion.body import Body
from stillplane_twin.settings import TwinSettings

_FEWEST_READ = 15
_SWEPT_UM = 100.0  # beyond the motion: more than a first sweep reaches
_SEED_KEYS = {"seed", "motion.start_s"}
_NEVER_HELD = "bleaching, activity or crawling in the tissue, shear and squeeze"
_AS_LEARNED = {"specimen.kind": None, "scanner.psf_axial_um": 0.1, "scanner.psf_lateral_um": 0.1}
"""A stack needs no kind, and a reference has the real focus's blur already."""


class TwinBuilder:
    """`scenario` names its files relative to the folder. `missing` is for the user."""

    def __init__(self, original: Original, folder: Path, bars: Bars) -> None:
        self._original, self._folder, self._bars = original, folder, bars
        self._trials = Trials(folder, bars.advance)
        self.scenario, self.missing = original.scenario, list[str]()
        self.is_exact = False
        self._course: Course | None = None

    def build(self, from_record: bool) -> None:
        original, record = self._original, self._original.record
        if self.scenario.track.reference and not self.scenario.track.reference.is_file():
            self._set({"track.reference": None})
            self.missing.append("The stack of track.reference is not here, so the twin sweeps.")
        if record is None:
            self._without_record()
            return
        is_own_twin = record.facts.twin == twin_identity(self.scenario)
        self.is_exact = is_own_twin and not (missing_files(self.scenario) or from_record)
        if original.is_cut:
            self.missing.append("Only the longest hold is replayed, and its worst two minutes.")
        if not self.is_exact:
            self._from_record(record)
        elif original.is_session and record.read.any():
            self._set({"target.plane_um": float(record.depths_um[record.read].mean())})
        if len(record.errors) and (original.is_session or original.is_cut or not self.is_exact):
            duration_s = max(len(record.errors) * record.facts.scan.period_s, 0.5)
            self._set({"duration_s": round(duration_s, 2), "stack.repeats": 0})
        if original.is_session:
            self._set({"method": "track"})
            self.missing.append("A run stands for the session, without its nudges and stacks.")

    def match(self) -> None:
        """Try the twin out, if its specimen came from depths that were read."""
        if self._course and (record := self._original.record):
            self._bars.begin("Matching the twin", MOST_TRIALS)
            self.scenario = matched(self.scenario, record, self._trials)

    def draw(self, changed: Set[str]) -> list[Draw]:
        """Try such a twin on several seeds and keep a typical one, unless the user chose it."""
        record = self._original.record
        if not (self._course and record and changed.isdisjoint(_SEED_KEYS)):
            return []
        self._bars.begin("Trying other seeds", DRAWS)
        if draws := draws_of(self.scenario, self._trials):
            self.scenario = typical(draws, None if changed else valid_fraction(record)).twin
        return draws

    def describe_motion(self, changed: Set[str]) -> None:
        """Let a trace give way to the twin's own breaths or bouts, if their keys were `changed`."""
        model = self._original.model
        if changed.isdisjoint(SHAPE_KEYS):
            return
        if not (self._course and self.scenario.motion.trace and isinstance(model, TrackModel)):
            return
        breathes = bool(model.motion.gasps or model.free_breath is not None or model.keeps_time)
        if changed & (BREATH_KEYS | BOUT_KEYS):
            breathes = bool(changed & BREATH_KEYS)
        mean_um = self.scenario.specimen.depth_um + self._mean_sink_um()
        self._set(
            described(self._course, breathes) | {"motion.trace": None, "motion.start_s": None}
        )
        self._set({"specimen.depth_um": mean_um - self._mean_sink_um()})
        self.missing.append(
            "A key of the motion's shape was set, so the recorded motion gave way to made-up "
            "motion of the same size and pace."
        )

    def _mean_sink_um(self) -> float:
        motion = within(self.scenario, self._folder).motion
        return Body(motion, np.random.default_rng(0)).mean_sink_um

    def _set(self, keys: Keys) -> None:
        self.scenario, beyond = with_measured(self.scenario, keys)
        self.missing += beyond

    def _reset(self, *tables: str) -> None:
        self.scenario = evolve(self.scenario, **{e: getattr(Scenario(), e) for e in tables})

    def _without_record(self) -> None:
        """An earlier release's run on the twin left its truth, and one on a rig its timing."""
        self.is_exact = (self._original.folder / "truth.csv").is_file()
        if not self.is_exact:
            timing = self._original.summary.get("timing")
            self._set(keys_of_timing(timing_of(timing)) if timing else {})
            self.missing.append(
                "This folder has no rig.json, as from an earlier release. The specimen, its motion "
                f"and the frames' delays{'' if timing else ' and the drive'} are the scenario's."
            )

    def _from_record(self, record: Record) -> None:
        facts, model, told = record.facts, self._original.model, self.scenario
        knows_specimen = model and (record.read.sum() >= _FEWEST_READ or not facts.timing)
        if knows_specimen:
            kept = ("sensor", "trigger", *(["focus"] if facts.timing is None else []))
            self._reset(*(each.name for each in fields(TwinSettings) if each.name not in kept))
        self._set(drive_and_delays(record, told) | self._frame_keys(record))
        self._take_extras(facts.extras)
        if facts.timing is None:
            self.missing.append("The drive's response was not measured, and is the scenario's.")
        if rings_by_deformation(record):
            self.missing.append("A ringing in step with the frames is taken for the deformation.")
        if not (model and knows_specimen):
            self.missing.append(
                "Too few frames were read, so the specimen and its motion are the scenario's."
            )
            return
        if isinstance(model, TrackModel):
            mean_um = self._take_motion(record, model)
        else:
            mean_um = self._take_cycle(model)
        self._take_specimen(record, model, mean_um - facts.limits.min_um)
        if facts.light is None:
            self.missing.append(
                "The frames' noise gave no count of photons, so the twin is bright."
            )

    def _frame_keys(self, record: Record) -> Keys:
        scan, light = record.facts.scan, record.facts.light
        keys: Keys = {
            "scanner.width_px": scan.width,
            "scanner.height_px": scan.height,
            "scanner.field_um": scan.width * scan.pixel_um,
        }
        if light:  # its photons stand for all of the noise
            keys["scanner.noise_counts"] = 0.0
            if self.scenario.method == "paper":  # which goes by a threshold in counts
                keys["scanner.photon_counts"] = light.photon_counts
                keys |= {"scanner.dark_counts": light.dark_counts, "scanner.signed": True}
        return keys

    def _take_extras(self, extras: list[str]) -> None:
        kind = self.scenario.sensor.kind
        self._set(
            {"sensor.kind": ("pad" if kind == "none" else kind) if "sensor" in extras else None}
        )
        if "trigger" not in extras:
            self._reset("trigger")
        for name in sorted({"sensor", "trigger"}.intersection(extras)):
            self.missing.append(f"The {name}'s signal is not kept, so [{name}] describes it.")
        if "pan" in extras and not self.scenario.pan.reach_um:
            self.missing.append("The twin has no pan, and moves sideways by what yours left.")

    def _take_motion(self, record: Record, model: TrackModel) -> float:
        """Return the target's mean depth."""
        self._course = course = Course.of(record)
        rhythm = rhythm_keys(course, model, self.scenario.target.tolerance_um)
        keys, mean_um = rhythm or trace_keys(self._folder, course, model)
        if (unread := 1 - record.read.mean()) > 0.05:
            self.missing.append(f"{unread:.0%} of frames gave no depth; their motion is filled in.")
        self._set(keys | deformation_keys(record))
        return mean_um

    def _take_cycle(self, model: MotionModel) -> float:
        """The same from a model that is one cycle."""
        rate_hz = model.frequencies_hz[0]
        depths_um = model.target_um(np.arange(64) / 64 / rate_hz, self.scenario.target)
        self._set(harmonic_keys(rate_hz, -np.fft.rfft(depths_um)[1:13] / 32))
        self.missing.append("Method paper reads no depths, so the motion is that of its fit.")
        return float(depths_um.mean())

    def _take_specimen(self, record: Record, model: MotionModel, mean_um: float) -> None:
        facts, sink_um = record.facts, self._mean_sink_um()
        target = facts.target or self.scenario.target
        specimen = model.specimen if isinstance(model, TrackModel) else None
        plane_um = float(np.clip(mean_um, 0, self.scenario.focus.travel_um))
        if isinstance(specimen, TissueModel):
            reach_um = _SWEPT_UM + float(np.ptp(record.depths_um[record.read]))
            middle_um = specimen.below_zero_um(target) + sink_um
            volume = tissue_in_photons(specimen, facts, middle_um, reach_um)
            photons = facts.light.mean_photons if facts.light else BRIGHTEST_PHOTONS
            self._set(write_tissue(self._folder, volume, photons) | _AS_LEARNED)
            self._set({"specimen.depth_um": plane_um, "target.plane_um": plane_um})
            self.missing += [f"The record has nothing of {_NEVER_HELD}.", *change_notes(record)]
            return
        times_s = (
            model.motion.watched_s() if isinstance(model, TrackModel) else np.linspace(0, 60, 999)
        )
        cylinders = model.cylinders(times_s)
        assert cylinders is not None
        above_um = float(np.mean(cylinders.centre_um[:, 2] - model.target_um(times_s, target)))
        keys = shape_keys(cylinders) | (wall_keys(specimen, facts.light) if specimen else {})
        keys["specimen.depth_um"] = mean_um + above_um - sink_um
        by_depth = self._original.is_session or self.scenario.target.plane_um is not None
        self._set(keys | {"target.plane_um": plane_um if by_depth else None})
        self.missing.append("The record has nothing of the wall's stain, debris or bleaching.")
