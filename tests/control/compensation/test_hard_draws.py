"""Random experiments that each show one way in which a vessel can mislead."""

import pytest

from benchmarks.draws import draw
from stillplane_control.errors import AnalysisError
from twin_runs import trial

pytestmark = pytest.mark.slow

MISLEADING = {
    "mains ripple on a dim wall along the rows": 2534,
    "gasps that also move the vessel aside": 2320,
    "a heart that the sweep loses in the breath": 2412,
    "patches of stain on a thin wall that is a true cylinder": 2602,
    "a heart that is first taken for a pulsing radius": 4181,
    "a harmonic of the breath that is first taken for the heart": 5088,
    "unforeseen gasps that leave its lean false": 5061,
    "a misread frame that passes for a gasp": 5113,
    "a bend in a patchy wall along the rows": 5238,
    "a heart on a harmonic, in a wall wider than the field": 9186,
    "a further sweep whose fit goes astray": 9625,
}


@pytest.mark.parametrize("kind", MISLEADING)
def test_a_vessel_is_held_in_spite_of(kind):
    summary = trial("phantom", draw(MISLEADING[kind])).summary
    assert summary["residual_rms_um"] < 0.85
    assert summary["valid_fraction"] > 0.95


def test_a_radius_that_only_a_trailing_spline_makes_fit_is_not_vouched_for():
    try:
        wrongly_valid = trial("phantom", draw(2728)).summary["wrongly_valid_fraction"]
    except AnalysisError:  # to refuse is as honest
        wrongly_valid = 0
    assert not wrongly_valid
