import numpy as np
import pytest

from stillplane_control.compensation.outcome import PlaneAnchor
from stillplane_control.devices import FocusPath
from stillplane_control.schema import build
from stillplane_control.settings import Target
from stillplane_twin.devices.piezo import Piezo
from stillplane_twin.settings import FocusSettings, TwinSettings
from stillplane_twin.twin import Twin

TIMES_S = np.arange(0, 0.2, 1e-4)


def scanning(seed=1, **tables):
    tables["scanner"] = {"width_px": 64, "height_px": 64} | tables.get("scanner", {})
    twin = Twin(build(TwinSettings, tables, "test"), Target(), seed)
    twin.rig.laser.set_power(1.0)
    twin.rig.scanner.start()
    return twin


def frames(twin, count):
    return [twin.rig.scanner.next_frame() for _ in range(count)]


def test_the_piezo_waits_its_dead_time_and_settles_in_65_ms():
    piezo = Piezo(FocusSettings())
    piezo.step(0.0, 240.0)
    left_um = 240 - piezo.position_um(TIMES_S)
    assert TIMES_S[left_um == 40][-1] == pytest.approx(0.005, abs=2e-4)
    assert TIMES_S[left_um > 0.4][-1] == pytest.approx(0.065, abs=1e-3)


def test_the_piezo_keeps_its_slew_limit():
    piezo = Piezo(FocusSettings(speed_um_per_s=1000))
    piezo.step(0.0, 400.0)
    assert np.diff(piezo.position_um(TIMES_S)).max() / 1e-4 == pytest.approx(1000)


def test_a_new_path_replaces_the_old_one_only_from_its_start():
    piezo = Piezo(FocusSettings())
    piezo.play(0.0, FocusPath(np.array([0.0, 1.0]), np.array([0.0, 100.0])))
    piezo.play(0.1, FocusPath(np.array([0.5, 0.6]), np.array([7.0, 9.0])))
    assert piezo.commanded_um(np.array([0.4, 0.55, 0.9])) == pytest.approx([40, 8, 9])


def test_frames_start_in_slots_and_are_stamped_late_whatever_the_clock_error():
    twin = scanning(scanner={"stamp_delay_ms": 25, "clock_error_ppm": 2000})
    late_s = [frame.start_s - frame.number / 30 / 1.002 for frame in frames(twin, 400)]
    assert late_s[200:] == pytest.approx([0.025] * 200, abs=3e-4)


def test_dropped_frames_leave_gaps_in_the_numbers():
    numbers = [frame.number for frame in frames(scanning(scanner={"drop_fraction": 0.2}), 400)]
    assert 1 - 400 / np.ptp(numbers) == pytest.approx(0.2, abs=0.05)


def test_one_seed_gives_one_result():
    first, again, other = (frames(scanning(seed), 3)[-1].pixels for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_the_score_counts_a_constant_offset_unless_an_anchor_names_that_plane():
    twin = scanning(motion={"span_um": 0}, specimen={"kind": "tissue"})
    twin.rig.focus.step_to(203.0)
    numbers = np.array([frame.number for frame in frames(twin, 20)[10:]])
    assert twin.truth.score(numbers, numbers).residual_rms_um == pytest.approx(3)
    anchored = twin.truth.score(numbers, numbers, PlaneAnchor(0.0, 202.0))
    assert anchored.residual_max_um == pytest.approx(1)
    assert twin.truth.score(numbers, numbers[:0]).residual_rms_um is None


def test_the_uncompensated_figure_is_the_rms_of_the_motion():
    twin = scanning(motion={"kind": "harmonics", "span_um": 100})
    numbers = np.array([frame.number for frame in frames(twin, 60)])
    score = twin.truth.score(numbers, numbers[:5])
    assert score.uncompensated_rms_um == pytest.approx(50 / np.sqrt(2), rel=0.01)
