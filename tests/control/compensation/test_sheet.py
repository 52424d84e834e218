import numpy as np
import pytest

from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.arrays import rms
from stillplane_control.compensation.calibration.sheet import lit_rhythm


def breath_um(times_s):
    return 220 - 110 * np.maximum(np.sin(2 * np.pi * 1.6 * times_s), 0) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_a_few_rough_observations_give_the_breath_seconds_ahead(seed):
    rng = np.random.default_rng(seed)
    times_s = np.sort(rng.uniform(0, 10, 70))
    depths_um = breath_um(times_s) + rng.uniform(-20, 20, 70)
    depths_um[::12] = 390  # the vessel's far side
    later_s = np.linspace(10, 15, 500)
    assert (
        rms(lit_rhythm(times_s, depths_um, Physiology()).at(later_s)[:, 0] - breath_um(later_s))
        < 14
    )


def test_a_sheet_at_rest_is_given_no_rhythm():
    rng = np.random.default_rng(0)
    still = lit_rhythm(np.sort(rng.uniform(0, 10, 70)), rng.uniform(180, 220, 70), Physiology())
    assert not len(still.frequencies_hz)
    assert still.mean_um == pytest.approx(200, abs=6)
