"""What keeps the stack of a vessel's wall true to the cylinder that it began from."""

import numpy as np
import pytest
from attrs import evolve

from benchmarks.draws import draw
from benchmarks.sessions import scripted
from stillplane import load_scenario
from stillplane._run.trial import build_twin
from stillplane_control.analysis.learning.candidates import candidates
from stillplane_control.analysis.motion.series import Motion
from stillplane_control.analysis.tissue.model import X, Y
from stillplane_control.settings import Target
from twin_runs import trial

SMALL = {"scanner.width_px": 256, "scanner.height_px": 256}


@pytest.fixture(scope="module")
def carotid():
    return trial("carotid", {"duration_s": 1}).outcome.fit.model


def test_the_slide_of_a_wall_along_itself_is_learned(carotid):
    times_s = carotid.motion.watched_s()
    true = build_twin(load_scenario("carotid")).body.pose(times_s)
    assert carotid.motion.at(times_s)[:, Y].std() == pytest.approx(true.shift_y_um.std(), rel=0.2)


def test_a_second_fit_of_depth_alone_keeps_the_sideways_motion(carotid):
    times_s, motion = np.arange(0, 6, 1 / 240), carotid.motion
    heartless = evolve(carotid, motion=motion.keeping(motion.active & ~motion.beating[:, None]))
    depths_um = carotid.target_um(times_s, Target())
    model = candidates(heartless, Target(), times_s, depths_um, 1 / 30)["refitted"]
    assert max(model.frequencies_hz) == pytest.approx(max(carotid.frequencies_hz), abs=0.3)
    sideways_um = [each.motion.at(times_s)[:, [X, Y]] for each in (model, heartless)]
    assert np.std(np.subtract(*sideways_um)) < 0.2 * np.std(sideways_um[1])


def test_a_rhythm_on_a_harmonic_of_the_breath_is_named_as_such(carotid):
    still = Motion.still(carotid.motion.mean_um, np.array([0.0, 10.0]))
    motion = still.with_rhythm(1.7, 0, 9).with_rhythm(5.101, 0).with_rhythm(8.3, 0, 2)
    assert evolve(carotid, motion=motion, aperiodic_um=0.0).motion_in_words == (
        "a rhythm at 1.7 Hz up to harmonic 9 and a rhythm at 5.101 Hz that may be only harmonic 3 "
        "of the slowest and a rhythm at 8.3 Hz up to harmonic 2"
    )


def test_a_patchy_wall_is_followed_as_it_dilates():
    dilation = {"motion.dilation": 0.12, "motion.dilation_at_s": 23, "motion.dilation_s": 6}
    keys = SMALL | dilation | {"seed": 31, "duration_s": 12}
    figures = scripted(load_scenario("carotid", keys), "run")
    assert figures["valid_fraction"] > 0.7
    assert figures["wrongly_valid_fraction"] <= 0.02


def test_a_smooth_lumen_does_not_slide_down_its_tilted_axis():
    keys = draw(70005) | SMALL | {"target.region": [0.05, 0, 0.95, 1]}
    assert (keys["specimen.kind"], round(keys["specimen.tilt_deg"])) == ("lumen", -4)
    assert scripted(load_scenario("phantom", keys), "run")["residual_rms_um"] < 1
