import pytest

from benchmarks.sessions import scripted
from benchmarks.tissues import TISSUES
from stillplane import load_scenario


@pytest.mark.usefixtures("shared_data")
def test_a_wrong_guess_that_a_spline_fits_closely_does_not_end_the_search():
    name, keys = TISSUES["real neuron"]
    figures = scripted(load_scenario(name, keys | {"seed": 104, "duration_s": 8}), "hold")
    assert figures["residual_rms_um"] < 0.45
    assert figures["valid_fraction"] > 0.97
