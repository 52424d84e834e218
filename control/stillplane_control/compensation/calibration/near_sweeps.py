"""Sweeps about the focus that are as short, narrow and gentle as the specimen allows."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import ndimage

from stillplane_control.analysis.track.binned import BinnedSweep
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.calibration.result import Calibration
from stillplane_control.compensation.calibration.scout import is_tube
from stillplane_control.compensation.calibration.survey import Survey
from stillplane_control.compensation.steering.probe import PROBE_S
from stillplane_control.settings import ControlSettings

_FAR_S = 7.9  # of sweep, if that spreads its frames over far more depth
_FIRST_S, _AGAIN_S = 6.0, 2.45  # of sweep: the second need not find the delays or the rhythms
_SCOUT_S = 2.0  # at least one pass, and a few breaths
_LEAST_CYCLES = 2.5  # of the main rhythm, once that is known
_MORE_S = 6.0
_FIRST_DITHER_UM, _AGAIN_DITHER_UM = 4.0, 3.0  # RMS; the second only has to set the depth scale
_DITHER_PEAKS = 4.0  # in its RMS
_SWEPT_SHARE = 0.5  # of the reach: a narrow sweep gives each plane more frames
_FURTHER = 2.3, 1.0  # reaches up and down: a vessel's top must be seen at the height of a breath
_RIDING = np.array([-0.55, 1.0])  # reaches; chords well below the top tell a pulse from depth
_OUTLINE_BINS = 4.0  # blurs away a wall's patches, which any small motion changes
_OUTRUN = 0.5  # of the frames' variance


class NearSweeps:
    """Each ends in the dark, with the focus back where the user had it."""

    def __init__(
        self,
        acquisition: Acquisition,
        settings: ControlSettings,
        depth_um: float,
        earlier: Calibration | None,
    ) -> None:
        self._acquisition, self._depth_um, self._earlier = acquisition, depth_um, earlier
        self._reach_um = reach_um = settings.hold.reach_um
        dither_um = min(_AGAIN_DITHER_UM if earlier else _FIRST_DITHER_UM, reach_um / 10)
        self._whole_share = 1 - _DITHER_PEAKS * dither_um / reach_um
        self.extended = False
        self.survey = Survey(acquisition, dither_um=dither_um)
        self.goes_far = bool(earlier and earlier.went_far)

    @property
    def probe_s(self) -> float:
        """A whole probe, or as many of its half cycles as a waiting user can spare."""
        if self._earlier and not self.extended:
            return PROBE_S / 5
        return PROBE_S * 3 / 5 if self.goes_far and not self.extended else PROBE_S

    def first(self) -> None:
        with self._lit():
            if self._earlier:
                cycles_s = [_LEAST_CYCLES / hz for hz in self._earlier.main_rhythm_hz]
                self._sweep_again(self._earlier, min(max([_AGAIN_S, *cycles_s]), _FIRST_S))
            else:
                self._sweep(_SWEPT_SHARE, _SCOUT_S)
                self.goes_far = _vessel_outruns(self.survey.scouted())
                self._sweep(_SWEPT_SHARE, (_FAR_S if self.goes_far else _FIRST_S) - _SCOUT_S)

    def more(self) -> None:
        """Through the whole reach, and beyond it once that has not done either."""
        self.goes_far, self.extended = self.goes_far or self.extended, True
        with self._lit():
            self._sweep(self._whole_share, _MORE_S)

    def _sweep_again(self, earlier: Calibration, duration_s: float) -> None:
        """Ride on a breath that outruns the reach, so that every frame shows the plane's part."""
        breath = earlier.breath_ahead(self._acquisition.rig.clock.now_s())
        if self.goes_far and breath:
            low_um, high_um = self._depth_um + self._reach_um * _RIDING
            self.survey.sweep(low_um, high_um, duration_s, breath)
        else:
            self._sweep(_SWEPT_SHARE, duration_s)

    def _sweep(self, share: float, duration_s: float) -> None:
        above, below = _FURTHER if self.goes_far else (share, share)
        depth_um, reach_um = self._depth_um, self._reach_um
        self.survey.sweep(depth_um - above * reach_um, depth_um + below * reach_um, duration_s)

    @contextmanager
    def _lit(self) -> Iterator[None]:
        with self._acquisition.imaging():
            yield
        self._acquisition.rig.focus.step_to(self._depth_um)


def _vessel_outruns(scouted: BinnedSweep) -> bool:
    """Whether this is a vessel whose own motion changed the frames more than the sweep did."""
    if not is_tube(scouted):
        return False
    outlines = ndimage.gaussian_filter(scouted.images, (0, _OUTLINE_BINS, _OUTLINE_BINS))
    outlines = (outlines - outlines.mean(axis=0)).reshape(len(outlines), -1)
    by_depth = np.vander(scouted.depth_um - scouted.depth_um.mean(), 3)
    left = outlines - by_depth @ np.linalg.lstsq(by_depth, outlines)[0]
    return bool(left.var() > _OUTRUN * outlines.var())
