"""The run or session that is to be replayed, and the stretch of it that is."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from stillplane._diagnosis.facts import FACTS
from stillplane._diagnosis.record import Record, read_record
from stillplane._diagnosis.record_writer import MODEL
from stillplane._files import known, read_json
from stillplane._run.frame_log import FrameTable, read_frame_log
from stillplane._scenario import Scenario, load_scenario
from stillplane_control.analysis.model import MotionModel
from stillplane_control.analysis.model_file import load_model
from stillplane_control.arrays import rms
from stillplane_control.errors import InputError

_LONGEST_S = 120.0
_REMEDY = "give the folder that `stillplane run` or a session wrote"


@frozen(eq=False)
class Original:
    """An earlier release left no `record`, and a run that failed may have no `summary`.

    The record is cut to the stretch: the longest hold, or the worst two minutes of it.
    """

    folder: Path
    scenario: Scenario
    summary: dict[str, Any]
    record: Record | None
    is_cut: bool

    @cached_property
    def model(self) -> MotionModel | None:
        return load_model(self.folder / MODEL) if (self.folder / MODEL).is_file() else None

    @cached_property
    def frames(self) -> FrameTable | None:
        """Those of the stretch."""
        if not (self.folder / "frames.csv").is_file():
            return None
        try:
            frames = read_frame_log(self.folder / "frames.csv")
        except (IndexError, ValueError) as error:
            raise InputError(f"{self.folder / 'frames.csv'} is damaged: copy it again.") from error
        if self.record:
            errors = self.record.errors
            frames = frames.rows(np.isin(frames.number, errors["frame"][errors["moving"] == 0]))
        return frames if len(frames.number) else None

    @property
    def is_session(self) -> bool:
        return "holds" in self.summary

    @property
    def figures(self) -> dict[str, Any]:
        """Under the keys of a run's summary. Only a run on the twin has a true residual."""
        frames = self.frames
        valid_um = frames.estimated_residual_um[frames.valid] if frames else np.empty(0)
        causes = self.summary.get("causes")
        return {
            "valid_fraction": float(frames.valid.mean()) if frames else 0.0,
            "residual_rms_um": self.summary.get("residual_rms_um"),
            "estimated_residual_rms_um": known(rms(valid_um)) if len(valid_um) else None,
            "causes": causes if isinstance(causes, list) else [],
        }


def open_original(folder: Path) -> Original:
    """Frames are not needed, and no file outside the folder is read."""
    if not any((folder / name).is_file() for name in (FACTS, "frames.csv")):
        raise InputError(f"{folder} holds no record of a run: {_REMEDY}.")
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"There is no {folder / 'scenario.toml'}: {_REMEDY}.")
    path = folder / "summary.json"
    summary = read_json(path, _REMEDY) if path.is_file() else {}
    if "twin" in summary:
        raise InputError(f"{folder} only watched: run {folder / 'twin' / 'scenario.toml'} instead.")
    record = read_record(folder) if (folder / FACTS).is_file() else None
    stretch = record and _stretch(record, summary)
    is_cut = bool(record and stretch and len(stretch.errors) < len(record.errors))
    return Original(folder, load_scenario(folder / "scenario.toml"), summary, stretch, is_cut)


def _stretch(record: Record, summary: dict[str, Any]) -> Record:
    record = record.rows(record.errors["hold"] == record.facts.hold)
    if "holds" not in summary:  # a run's figures end where its stacks begin
        stacked = record.arrivals["frame"][record.arrivals["phase"] == "stack"]
        record = record.rows(record.errors["frame"] < stacked.min(initial=np.inf))
    count = round(_LONGEST_S / record.facts.scan.period_s)
    if len(record.errors) <= count:
        return record
    failed = np.cumsum((record.errors["valid"] == 0) & (record.errors["moving"] == 0) & record.read)
    first = int(np.argmax(failed[count:] - failed[:-count]))
    return record.rows(slice(first, first + count))
