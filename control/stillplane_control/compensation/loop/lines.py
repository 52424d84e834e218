"""Holds each line at its own depth, where the tissue's differs down the field."""

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.choice import HARMLESS_UM
from stillplane_control.analysis.motion.physiology import SLOW_S
from stillplane_control.analysis.motion.series import DEPTH
from stillplane_control.analysis.registration.reading import Reading
from stillplane_control.analysis.tissue.row_profile import FEWEST_BANDS, RowProfile
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats, mean
from stillplane_control.compensation.prediction.predictor import Expectation
from stillplane_control.devices import ScanFormat
from stillplane_control.settings import ControlSettings, Region

_MEMORY_S = 4.0


class LineFollower:
    """Adds the profile down the field to a forecast, and takes it out of the readings.

    Until that profile is large enough to matter, it changes neither. It never does on a cylinder,
    which has no patches to tell a sideways shift from a slope.
    """

    def __init__(
        self, model: TrackModel, settings: ControlSettings, scan: ScanFormat, region: Region
    ) -> None:
        self._scan, self._rows = scan, len(model.specimen.grid.rows)
        self._top, self._bottom = region[1], region[3]
        usual_um = model.target_um(model.motion.watched_s(), settings.target)
        self._profile = RowProfile(mean(usual_um), scan.period_s)
        self._wanted = settings.track.line_by_line and scan.period_s <= SLOW_S
        self._wanted &= not model.specimen.is_cylinder
        self._least_um4 = (HARMLESS_UM * settings.target.tolerance_um) ** 4
        self._size_um4, self._start_s = 0.0, 0.0
        self.following = False
        """No frame may sharpen the stack then: it would confirm a false slope."""

    def move(self, deeper_um: float) -> None:
        """Take all readings so far to have been this much deeper."""
        self._profile.move(deeper_um)

    def deeper_um(self, times_s: Floats, depths_um: Floats) -> Floats:
        """To add to these depths."""
        if not self.following:
            return np.zeros(len(times_s))
        return self._profile.at_um(times_s, self._places(times_s), depths_um)

    def expect(self, flat: Expectation) -> Expectation:
        """With each row at its own depth."""
        self._start_s, self.following = flat.start_s, self._size_um4 > self._least_um4
        if not self.following:
            return flat
        deeper_um, pose_um = self.deeper_um(flat.times_s, flat.target_um), flat.pose_um.copy()
        pose_um[:, DEPTH] += deeper_um + self._fixed_um(flat)
        return evolve(flat, pose_um=pose_um, target_um=flat.target_um + deeper_um)

    def learn(self, flat: Expectation, expected: Expectation, reading: Reading) -> Reading:
        """From a reading against `expected`. Return it against `flat`, with no profile in it."""
        observed, rows = reading.observed, np.arange(self._rows)
        if not self._wanted or len(observed.row) < FEWEST_BANDS:
            return reading
        fixed_um = self._fixed_um(flat)
        times_s, flat_um, expected_um = (
            np.interp(observed.row, rows, each)
            for each in (flat.times_s, flat.target_um, expected.target_um + fixed_um)
        )
        places = (
            2 * ((observed.row + 0.5) / self._rows - self._top) / (self._bottom - self._top) - 1
        )
        foreseen_um = self._profile.at_um(times_s, places, flat_um)
        seen_um = expected_um + observed.residual_um
        self._profile.learn(times_s, places, seen_um, observed.variance_um2)
        size_um4 = mean(foreseen_um**2) ** 2  # so that a brief, deep breath counts
        self._size_um4 += (size_um4 - self._size_um4) * self._scan.period_s / _MEMORY_S
        if not self.following:
            return reading
        news_um = flat.target_um + self.deeper_um(flat.times_s, flat.target_um) - expected.target_um
        left_um = observed.residual_um - np.interp(observed.row, rows, news_um)
        observed = evolve(observed, residual_um=left_um)
        return evolve(reading, depth_um=reading.depth_um - news_um, observed=observed)

    def _fixed_um(self, flat: Expectation) -> Floats | float:
        return self._profile.fixed_um(self._places(flat.times_s)) if self.following else 0.0

    def _places(self, times_s: Floats) -> Floats:
        """Outside the region, they lead from its bottom back to its top."""
        scan_s, period_s = self._scan.height * self._scan.line_s, self._scan.period_s
        within_s = (self._bottom - self._top) * scan_s
        since_s = (times_s - self._start_s - self._top * scan_s) % period_s
        places = np.minimum(2 * since_s / within_s - 1, 1)
        back = np.maximum(since_s - within_s, 0) / max(period_s - within_s, 1e-9)
        return np.asarray(places - 2 * back)
