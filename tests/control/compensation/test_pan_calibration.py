import numpy as np
import pytest

from stillplane_control.compensation.calibration.pan import (
    Probing,
    ShiftObservation,
    fit_response,
    probe,
)

SLOTS_S = (np.arange(8) + 0.5) / 240


def probings(matrix, delay_s, rng):
    """Under a breath of 5 µm that depth explains, and with 0.1 µm of noise."""
    for turn in range(2):
        path, observations = probe(2.0 * turn, 1.5, 4.0, turn), []
        for times_s in 2.0 * turn + np.arange(48)[:, None] / 30 + SLOTS_S:
            sent_um = [
                np.interp(times_s - delay_s, path.times_s, e) for e in (path.x_um, path.y_um)
            ]
            breath = np.sin(2 * np.pi * 2.0 * times_s).mean()
            shift_um = 5 * breath - matrix @ np.mean(sent_um, axis=1) + rng.normal(0, 0.1, 2)
            observations.append(ShiftObservation(times_s, shift_um, np.array([breath, 1.0])))
        yield Probing(path, observations)


@pytest.mark.parametrize("seed", range(8))
def test_any_sign_scale_rotation_and_delay_is_found(seed):
    rng = np.random.default_rng(seed)
    turn, delay_s = rng.uniform(0, 2 * np.pi), rng.uniform(0, 0.1)
    matrix = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    matrix *= rng.uniform(0.5, 2, 2) * rng.choice([-1, 1], 2)
    response = fit_response(list(probings(matrix, delay_s, rng)))
    np.testing.assert_allclose(response.matrix, matrix, atol=0.07)
    assert response.trails_s == pytest.approx(delay_s, abs=0.002)


@pytest.mark.parametrize("seed", range(8))
def test_what_does_not_move_is_left_out(seed):
    rng = np.random.default_rng(seed)
    assert fit_response(list(probings(np.zeros((2, 2)), 0.0, rng))) is None
    assert fit_response(list(probings(np.diag([0.0, 1.0]), 0.01, rng))).axes == 1


def test_a_probe_stays_within_its_size_and_ends_at_zero():
    for turn in range(5):
        path = probe(0.0, 1.5, 3.0, turn)
        shifts_um = np.array([path.x_um, path.y_um])
        assert np.abs(shifts_um).max() == 3.0
        assert not shifts_um[:, [0, -1]].any()
