"""The motion that was removed, as figures, sentences and a table."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from stillplane._files import write_csv
from stillplane._steady.motion import MovieMotion
from stillplane._steady.plan import MoviePlan
from stillplane_control.arrays import Bools, Floats, rms
from stillplane_control.recording.recording import Recording

_COLUMNS = (
    "frame", "time_s", "plane", "valid_share", "matched", "shift_x_px", "shift_y_px",
    "deformation_px", "deeper_planes",
)  # fmt: skip
_LOGGED_PX = 0.5  # a log that shows less motion cannot be checked against the movie
_AGREES = 0.7  # of that motion, may be left when the log's is taken from the movie's


@frozen(eq=False)
class RemovedMotion:
    """The warp's terms have an RMS of 1 over the field and are orthogonal, so squares add up."""

    movie: Recording
    plan: MoviePlan
    motion: MovieMotion

    @cached_property
    def kept(self) -> Bools:
        return np.asarray(self.plan.valid.any(axis=1))

    @cached_property
    def shift_px(self) -> Floats:
        return self.motion.warps[:, :, 0]

    @cached_property
    def deformation_px(self) -> Floats:
        """What no shift of the whole frame could remove, as RMS over the field."""
        rest = self.motion.warps[:, :, 1:]
        return np.asarray(np.sqrt(np.einsum("fat,fat->f", rest, rest)))

    @cached_property
    def moved_px(self) -> Floats:
        return np.asarray(np.hypot(np.linalg.norm(self.shift_px, axis=1), self.deformation_px))

    @cached_property
    def deeper_planes(self) -> Floats:
        deeper = self.motion.deeper
        return np.zeros(len(self.kept)) if deeper is None else deeper.mean(axis=1)

    @cached_property
    def figures(self) -> dict[str, Any]:
        """Those of `summary.json`."""
        kept, pixel_um, step_um = self.kept, self.movie.pixel_um, self.plan.step_um
        x_px, y_px = (
            rms(each) * each.shape[1] ** 0.5 for each in self.motion.warps[kept].swapaxes(0, 1)
        )
        deeper = rms(self.deeper_planes[kept]) if self.plan.is_deep else None
        return {
            "frames": len(kept),
            "channels": self.movie.channels,
            "planes": self.plan.planes,
            "valid_fraction": float(self.plan.valid.mean()),
            "matched_fraction": float(self.motion.matched[kept].mean()),
            "removed_rms_px": float(np.hypot(x_px, y_px)),
            "removed_rms_um": pixel_um
            and pixel_um * float(np.hypot(x_px, y_px * self.movie.aspect)),
            "removed_most_px": float(self.moved_px[kept].max()),
            "deformation_rms_px": rms(self.deformation_px[kept]),
            "depth_rms_planes": deeper,
            "depth_rms_um": None if deeper is None or not step_um else deeper * abs(step_um),
            "breaks": self.motion.breaks,
        }

    @cached_property
    def warnings(self) -> list[str]:
        """A sentence for each reason why the movie may not be steady."""
        unmatched = np.count_nonzero(self.kept & ~self.motion.matched)
        warnings = {
            f"{unmatched} of the frames showed too little of their plane to be matched. Their warp "
            "is a guess, so they may still move; bad_frames.npy lists them.": unmatched,
            f"At {self.motion.breaks} of its blocks the movie showed nothing of what came before, "
            "and was steadied anew, so places may jump there.": self.motion.breaks,
            "The movie does not move as the run's log says, so the verdicts may be those of other "
            "frames. Check --first, --acquisition and --pixel-um.": self._belies_the_log(),
        }
        return [warning for warning, applies in warnings.items() if applies]

    def write_tables(self, folder: Path, times_s: Floats) -> None:
        plan, matched = self.plan, self.motion.matched
        moves = (*self.shift_px.T, self.deformation_px, self.deeper_planes)
        columns = [np.arange(len(matched)), times_s, plan.plane, plan.valid.mean(axis=1).round(3)]
        columns += [
            1 * matched,
            *(np.where(self.kept, e.astype(float), np.nan).round(3) for e in moves),
        ]
        write_csv(folder / "motion.csv", _COLUMNS, zip(*(e.tolist() for e in columns), strict=True))
        np.save(folder / "bad_frames.npy", np.flatnonzero(~(matched & plan.valid.all(axis=1))))

    def _belies_the_log(self) -> bool:
        matched = self.motion.matched
        if self.plan.shifts_px is None or not matched.any():
            return False
        logged = self.plan.shifts_px[matched].mean(axis=1)
        moved, left = (np.hypot(*e.std(axis=0)) for e in (logged, self.shift_px[matched] - logged))
        return bool(moved > _LOGGED_PX and left > _AGREES * moved)
