"""The parts of a diagnosis, on made-up records."""

import numpy as np
import pytest
from scipy import ndimage

from stillplane._diagnosis.attribution import CAUSES, squared_errors_um2
from stillplane._diagnosis.delays import measure_delays
from stillplane._diagnosis.facts import Facts
from stillplane._diagnosis.light import count_photons
from stillplane._diagnosis.record import Record
from stillplane._diagnosis.record_writer import ARRIVAL_COLUMNS, DEPTHS, ERROR_COLUMNS, SLOT_SHARES
from stillplane.devices import FocusLimits, ScanFormat
from stillplane_control.compensation.outcome import Timing
from stillplane_twin.optics.detector import Detector
from stillplane_twin.settings import ScannerSettings

COUNT, PERIOD_S = 200, 1 / 30
SCAN = ScanFormat(100, 100, 1.0, PERIOD_S / 100, PERIOD_S)


def table(columns, word, **values):
    rows = np.zeros(COUNT, [(name, "U13" if name == word else float) for name in columns])
    for name, value in values.items():
        rows[name] = value
    return rows


def record(delivery_s=0.003, work_s=0.002, dead_s=0.005, stamped=True, growth=0.0, **errors):
    """A loop that takes each frame when it can, and keeps at most eight waiting."""
    frames, taken_s = [0], [PERIOD_S + delivery_s + work_s]
    while len(frames) < COUNT:
        frames.append(max(frames[-1] + 1, int((taken_s[-1] - delivery_s) / PERIOD_S) - 8))
        taken_s.append(max(taken_s[-1], (frames[-1] + 1) * PERIOD_S + delivery_s) + work_s)
    start_s = PERIOD_S * np.array(frames)
    arrived_s = start_s + PERIOD_S + delivery_s if stamped else np.nan
    depths_um = 20 * np.sin(3 * (start_s + PERIOD_S * SLOT_SHARES[:, None]))
    depths_um *= 1 + growth * (SLOT_SHARES[:, None] - 0.5)
    usual = {"state": "settling", "laser_power": 1, "contrast": 50, "noise_um": 0.1}
    errors = usual | dict(zip(DEPTHS, depths_um, strict=True)) | errors
    return Record(
        Facts(SCAN, FocusLimits(0, 400, 1e4), [], timing=Timing(0, dead_s, 110, 1)),
        table(
            ARRIVAL_COLUMNS,
            "phase",
            frame=frames,
            start_s=start_s,
            arrived_s=arrived_s,
            taken_s=taken_s,
        ),
        table(ERROR_COLUMNS, "state", frame=frames, time_s=start_s, done_s=taken_s, **errors),
    )


@pytest.mark.parametrize(
    ("cause", "made"),
    [
        ("late frames", {"delivery_s": 0.12, "miss_um": 2, "surprise_um": 0.3}),
        ("drive", {"dead_s": 0.06, "miss_um": 2, "surprise_um": 0.4}),
        ("drive", {"miss_um": 2, "surprise_um": 0.1}),
        ("light", {"noise_um": 0.9, "miss_um": 0.6, "uneven_um": 0.6, "surprise_um": 0.9}),
        ("deformation", {"uneven_um": 1.5}),
        ("deformation", {"growth": 0.4, "miss_um": 1.5, "surprise_um": 1.5}),
        ("unforeseeable motion", {"miss_um": 2, "surprise_um": 1}),
        ("reach", {"state": "out of reach", "miss_um": 9}),
        ("busy computer", {"work_s": 0.05, "miss_um": 2, "surprise_um": 0.2}),
        ("sweep", {"plane_um": 2}),
    ],
)
def test_each_cause_takes_most_of_its_own_error(cause, made):
    made = record(**made)
    totals_um2 = squared_errors_um2(made, measure_delays(made), 1.0).sum(axis=0)
    assert totals_um2[CAUSES.index(cause)] > 0.6 * totals_um2.sum()


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize(("delivery_s", "work_s"), [(0.12, 0.002), (0.003, 0.05), (0.06, 0.08)])
def test_late_frames_are_told_from_a_busy_computer(delivery_s, work_s, stamped):
    found = measure_delays(record(delivery_s, work_s, stamped=stamped))
    assert (found.delivery_s, found.work_s) == pytest.approx((delivery_s, work_s), abs=1e-3)
    assert found.lost_fraction < 0.05


@pytest.mark.parametrize("photons", [0.1, 0.25, 4])
def test_photons_are_counted_however_few(photons):
    field = np.exp(8 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 4))
    field, lines = np.float32(field / field.mean()), np.ones(128)
    detector = Detector(ScannerSettings(smear=0.2), dim=True)
    frames = [detector.count(field, photons * lines, 0 * lines, lines, seed) for seed in range(16)]
    found = count_photons(list(zip(frames[::2], frames[1::2], strict=True)))
    assert found.mean_photons == pytest.approx(photons, rel=0.35)
