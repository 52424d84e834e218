import json
from pathlib import Path

import numpy as np
import pytest
from attrs import evolve

from stepped_sweep import Scene
from stillplane_control.analysis.learning.recorded import learn
from stillplane_control.analysis.learning.vessel.chords import find_edges
from stillplane_control.analysis.model_file import load_model, save_model
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.arrays import rms
from stillplane_control.errors import AnalysisError, InputError
from stillplane_control.recording.overrides import Overrides
from stillplane_control.recording.reader import open_recording
from stillplane_control.settings import Target

SCENES = {
    "thin flat wall": Scene(wall="flat", wall_um=14),
    "filled lumen": Scene(wall="filled"),
    "along the scan lines": Scene(azimuth_deg=90),
    "oblique ellipse": Scene(azimuth_deg=50, tall=1.15),
    "wall leaves the field": Scene(azimuth_deg=0, diameter_um=390),
    "weak fundamental": Scene(rhythms=((0.37, (3, 8, 45)),)),
    "in step with the sweep": Scene(rhythms=((30 / 26, (50, 8)),)),
    "two rhythms": Scene(rhythms=((1.7, (55, 20, 6)), (8.3, (15, 3)))),
    "heart on a harmonic of the breath": Scene(rhythms=((0.5, (55, 9)), (6.0, (12,)))),
    "no motion": Scene(rhythms=()),
}


@pytest.fixture(scope="module")
def sweep():
    return Scene().sweep()


@pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)
def test_the_vessel_and_its_rhythms_are_found_with_no_hint(scene):
    sweep = scene.sweep()
    fit = learn(sweep)
    vessel = fit.model.cylinders(sweep.start_s)
    error_um = rms(vessel.centre_um[:, 2] - scene.depth_um(sweep.start_s))
    assert error_um < min(0.08, 2 * fit.uncertainty_um)
    assert vessel.diameter_um == pytest.approx(scene.diameter_um * scene.tall**0.5, abs=0.3)
    assert fit.model.frequencies_hz == pytest.approx([hz for hz, _ in scene.rhythms], rel=1e-4)
    assert "rigid" in fit.notes[0]


def test_a_pulsing_diameter_is_told_from_motion():
    scene = Scene(pulse=(6.2, 12))
    sweep = scene.sweep()
    fit = learn(sweep)
    diameter_um = fit.model.cylinders(sweep.start_s).diameter_um
    assert diameter_um == pytest.approx(2 * scene.radius_um(sweep.start_s), abs=0.4)
    assert "deforming" in fit.notes[0]


def test_a_recording_from_another_renderer(shared_data):
    folder = shared_data / "recordings"
    sweep = open_recording(
        folder / "phantom_sweep.ome.tif", Overrides(line_time_us=252.604)
    ).sweep()
    times_s, truth_um = np.loadtxt(folder / "phantom_sweep_truth.csv", delimiter=",", skiprows=1).T
    model = learn(sweep).model
    vessel = model.cylinders(times_s)
    assert rms(vessel.centre_um[:, 2] - truth_um) < 0.05
    assert vessel.diameter_um == pytest.approx(368, abs=0.2)
    assert (vessel.azimuth_deg[0], vessel.tilt_deg[0]) == pytest.approx((-12, 3), abs=0.05)
    assert model.frequencies_hz == pytest.approx([0.5], rel=1e-5)


def test_a_rough_hint_is_refined_and_an_impossible_one_refused(sweep):
    assert learn(sweep, frequencies_hz=(0.49,)).model.frequencies_hz == pytest.approx(
        [0.5], rel=1e-4
    )
    with pytest.raises(InputError, match="500 Hz"):
        learn(sweep, frequencies_hz=(500,))


@pytest.mark.parametrize("kind", ["blank", "noise", "blobs"])
def test_frames_without_a_vessel_give_no_model(sweep, kind):
    rng, shape = np.random.default_rng(0), sweep.frames.shape
    frames = {
        "blank": np.zeros(shape),
        "noise": rng.poisson(20, shape),
        "blobs": np.kron(rng.random((shape[0], 8, 8)) > 0.8, np.ones((8, 8))) * 900,
    }[kind]
    with pytest.raises(AnalysisError, match="No vessel"):
        learn(evolve(sweep, frames=frames))


def test_frames_all_at_one_depth_give_no_model():
    sweep = Scene(heights=1, per_height=200, centre_um=140, rhythms=((0.5, (5,)),)).sweep()
    with pytest.raises(AnalysisError, match=r"degenerate|No vessel"):
        learn(sweep)


def test_a_saved_model_opens_whole_and_a_damaged_or_newer_one_is_refused(sweep, tmp_path):
    model, path = learn(sweep).model, tmp_path / "model.json"
    save_model(model, path)
    again = load_model(path)
    assert (
        again.target_um(sweep.start_s, Target()) == model.target_um(sweep.start_s, Target())
    ).all()
    assert (again.specimen.relief_um == model.specimen.relief_um).all()
    text = path.read_text()
    for broken, message in [
        (text[:500], "damaged"),
        ("[]", "damaged"),
        (text.replace('"shape": [5]', '"shape": [1, 5]'), "damaged"),
        (json.dumps(json.loads(text) | {"format": 99}), "upgrade"),
    ]:
        path.write_text(broken)
        with pytest.raises(InputError, match=message):
            load_model(path)


def test_a_model_of_format_1_still_opens():
    model = load_model(Path(__file__).with_name("model_format_1.json"))
    scene, times_s = Scene(pulse=(6.2, 12)), np.linspace(0, 20, 200)
    vessel = model.cylinders(times_s)
    assert vessel.centre_um[:, 2] == pytest.approx(scene.depth_um(times_s), abs=0.1)
    assert vessel.diameter_um == pytest.approx(2 * scene.radius_um(times_s), abs=0.4)


def test_a_detectors_negative_offset_does_not_change_how_bright_a_wall_seems():
    binned = BinnedSweep.of(Scene(azimuth_deg=50).sweep(), 0)
    usuals = [find_edges(evolve(binned, images=binned.images - e)).usual for e in (0, 20_000)]
    assert usuals[1] == pytest.approx(usuals[0], rel=1e-3)
