import pytest

import stillplane
from app.small import summary


def test_a_sound_scenario_passes(checked):
    assert summary(checked)["passed"]
    assert summary(checked)["runs"][0]["residual_rms_um"] < 1


@pytest.fixture
def phantom():
    """The bundled phantom and its own bounds, on smaller frames and for a shorter time."""
    smaller = {"scanner.width_px": 256, "scanner.height_px": 128, "scanner.field_um": 397}
    return stillplane.load_scenario("phantom", smaller | {"duration_s": 2})
