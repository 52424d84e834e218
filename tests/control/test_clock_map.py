import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillplane_control.clock_map import ClockMap


@given(st.floats(-1e3, 1e3), st.floats(-1e-3, 1e-3))
def test_offset_and_drift_are_found_through_jitter(offset_s, drift):
    rng, clock = np.random.default_rng(0), ClockMap()
    for device_s in np.arange(0, 20, 1 / 30):
        clock.observe(device_s, offset_s + device_s * (1 + drift) + rng.exponential(0.002))
    assert clock.to_host_s(20) == pytest.approx(offset_s + 20 * (1 + drift), abs=2e-4)
