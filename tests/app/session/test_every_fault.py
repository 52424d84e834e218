"""Each device raises, hangs or talks nonsense, from each phase of a session on.

The session survives, or ends in one of our errors with the laser dark or a plain warning.
"""

import math
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from attrs import asdict, evolve

import stillplane
from app.session.kit import twin_of
from app.small import skip_run_reports, summary
from stillplane._session.opening import open_session
from stillplane.devices import FocusLimits, FocusTrace, Rig, SensorTrace, TriggerEvent
from stillplane_control.analysis.learning import specimen
from stillplane_control.compensation.outcome import Observer
from stillplane_control.drivers.safety import worker
from stillplane_control.drivers.safety.calls import Calls

pytestmark = pytest.mark.usefixtures("no_report")

RIG = {
    "scanner.width_px": 64, "scanner.height_px": 64, "scanner.rate_fps": 20, "duration_s": 0.5,
    "motion.frequency_hz": 1.0, "motion.span_um": 20, "track.survey_s": 4, "track.goal_um": 9,
    "sensor.kind": "distance", "pan.reach_um": 20,
}  # fmt: skip
PHASES = ["opening", "look", "sweep", "lock", "compensate", "stack", "baseline"]
WITH_A_PAN = [("scanner", "raises")]
NANS = np.full(3, math.nan)
NONSENSE = {
    "now_s": lambda _: math.nan,
    "format": lambda scan: evolve(scan, period_s=math.nan),
    "next_frame": lambda frame: evolve(frame, line_s=math.nan),
    "limits": lambda _: FocusLimits(0, math.nan, 1),
    "read_back": lambda _: FocusTrace(NANS, NANS[:2], NANS),
    "frequency_hz": lambda _: math.nan,
    "events": lambda _: [TriggerEvent(math.inf, "breath")],
    "reach_um": lambda _: math.nan,
    "read": lambda _: SensorTrace(NANS, None),
}


class Faulty:
    """One device of the twin. Once `broken`, each of its members has the fault."""

    def __init__(self, device, fault, hanging):
        self.broken, self.failed = False, []
        self._device, self._fault, self._hanging = device, fault, hanging

    def __getattr__(self, name):
        member = getattr(self._device, name)
        if callable(member):
            return lambda *values: self._answer(name, partial(member, *values))
        return self._answer(name, lambda: member)

    def _answer(self, name, truly):
        if not self.broken:
            return truly()
        self.failed.append(name)
        if self._fault == "raises":
            raise OSError("the cable is out")
        if self._fault == "hangs":
            self._hanging.block()
        return NONSENSE.get(name, lambda _: "?")(truly())


class Hanging:
    """Lets the time limit of a call that hangs run out at once, and no other."""

    def __init__(self, twin, monkeypatch):
        self._clock, self._over, self._call = twin.clock, threading.Event(), threading.local()
        self._finishes, submit = worker.finishes, worker.Worker.submit

        def watched(own, call):
            hangs = threading.Event()
            future = submit(own, lambda: setattr(self._call, "hangs", hangs) or call())
            future.hangs = hangs
            return future

        monkeypatch.setattr(worker.Worker, "submit", watched)
        for module in ("safety.worker", "safety.calls", "frames.lab"):
            monkeypatch.setattr(f"stillplane_control.drivers.{module}.finishes", self._waits)

    def block(self):
        self._call.hangs.set()
        self._over.wait()
        raise OSError("the test is over")

    def end(self):
        self._over.set()

    def _waits(self, future, within_s):
        while not (future.hangs.is_set() or self._finishes(future, 0.002)):
            pass
        if future.hangs.is_set() and threading.current_thread() is threading.main_thread():
            self._clock.sleep_until(self._clock.now_s() + within_s)
        return future.done()


class Saboteur(Observer):
    def __init__(self, device, phase):
        self._device, self._phase = device, phase
        self.on_phase("opening", None)

    def on_phase(self, phase, _):
        self._device.broken |= phase == self._phase


class Turns:
    """A scanner that minds being started twice."""

    def __init__(self, scanner):
        self.format, self.next_frame, self._scanner = scanner.format, scanner.next_frame, scanner
        self.running = False

    def start(self):
        assert not self.running
        self.running = True
        self._scanner.start()

    def stop(self):
        self.running = False
        self._scanner.stop()


@pytest.fixture(scope="module")
def fits():
    return {}


@pytest.fixture
def bench(monkeypatch, fits):
    """The twin with every device. One that hangs is called as on a real clock. Fits are shared."""
    twin, depth_um = twin_of(scenario := stillplane.load_scenario("phantom", RIG))

    def fit_once(edges, *others, learn=specimen.learn_vessel):
        if (key := edges.points.binned.images.tobytes()) not in fits:
            fits[key] = learn(edges, *others)
        return fits[key]

    monkeypatch.setattr(specimen, "learn_vessel", fit_once)
    monkeypatch.setattr("stillplane_control.drivers.safety.light._UNATTENDED_S", math.inf)
    devices = asdict(twin.rig, recurse=False) | {
        "scanner": Turns(twin.scanner),
        "trigger": SimpleNamespace(events=list),
        "stage": SimpleNamespace(shift_sample=lambda _: None),
    }
    hanging = Hanging(twin, monkeypatch)
    twin.generator.set_output(False)

    def rig_with(role, fault):
        def calls(name, timed):
            return Calls(name, timed=role in name and fault == "hangs")

        monkeypatch.setattr("stillplane_control.drivers.borrowed.Calls", calls)
        faulty = Faulty(devices[role], fault, hanging)
        # Calibrating a pan doubles a case's time, so only some have one.
        pan = {} if (role, fault) in WITH_A_PAN or role == "pan" else {"pan": None}
        return Rig(**devices | pan | {role: faulty}), faulty

    yield SimpleNamespace(
        twin=twin, scenario=scenario, depth_um=depth_um, rig_with=rig_with, **devices
    )
    hanging.end()


def experiment(session, depth_um):
    session.look()
    session.move_to(depth_um)
    session.hold()
    session.wait(0.1)
    session.stack(-2, 2, 2)
    session.release()


def assert_safe(bench, role, error):
    """What could not be brought to rest is named."""
    words = str(error)
    assert bench.twin.laser.fraction == 0 or (role == "laser" and "BLOCK THE BEAM" in words)
    assert not bench.twin.generator.output or (role == "generator" and "switch it off" in words)
    assert not bench.scanner.running or (role == "scanner" and "still be running" in words)
    panned_um = bench.twin.pan.commanded_um(np.array([bench.twin.clock.now_s() + 0.1]))
    assert not panned_um.any() or (role == "pan" and "offsets to zero" in words)


CASES = [
    *((role, fault) for role in ("scanner", "focus") for fault in ("raises", "hangs", "nonsense")),
    *((role, fault) for role in ("trigger", "sensor") for fault in ("raises", "hangs", "nonsense")),
    *((role, fault) for role in ("laser", "generator", "pan") for fault in ("raises", "hangs")),
    *(("clock", fault) for fault in ("raises", "nonsense")),
]


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize(("role", "fault"), CASES)
def test_in_a_session(bench, tmp_path, role, fault, phase):
    rig, faulty = bench.rig_with(role, fault)
    watchers, error, said = [Saboteur(faulty, phase)], None, []
    try:
        with open_session(bench.scenario, rig, tmp_path, watchers) as opened:
            try:
                experiment(opened.session, bench.depth_um)
            finally:
                said = opened.session.state, bench.twin.laser.fraction
    except stillplane.DeviceError as caught:
        error = caught
    assert_safe(bench, role, error)
    if role == "sensor" or not faulty.failed:
        assert (error, summary(tmp_path)["stacks"][0]["missing_planes"]) == (None, 0)
        assert faulty.failed or phase in ("compensate", "stack", "baseline")
        warned = any("The sensor fell silent" in note for note in summary(tmp_path)["notes"])
        assert warned == bool(faulty.failed)
    else:
        assert role in str(error)
    if said:
        state, power = said
        assert state == "laser may be on" if power else state != "holding"
        assert summary(tmp_path)["scenario"] == "phantom"


@pytest.mark.parametrize("fault", ["raises", "hangs"])
def test_the_stage_in_a_run(bench, tmp_path, monkeypatch, fault):
    skip_run_reports(monkeypatch)
    monkeypatch.setattr(
        "stillplane_control.compensation.held.taking_hold.better_place", lambda *_: (9, 0, 1)
    )
    rig, faulty = bench.rig_with("stage", fault)
    faulty.broken = True
    with pytest.raises(stillplane.DeviceError, match=r"stage .* shift_sample") as caught:
        stillplane.run(bench.scenario, rig=rig, out=tmp_path)
    assert_safe(bench, "stage", caught.value)
    assert faulty.failed == ["shift_sample"]


def test_a_pan_with_no_reach_is_refused(bench, tmp_path):
    rig, faulty = bench.rig_with("pan", "nonsense")
    faulty.broken = True
    with pytest.raises(stillplane.DeviceError, match="nan as its reach_um") as caught:
        stillplane.run(bench.scenario, rig=rig, out=tmp_path)
    assert_safe(bench, "", caught.value)


def test_a_generator_that_gives_no_frequency_in_a_run(bench, tmp_path):
    rig, faulty = bench.rig_with("generator", "nonsense")
    faulty.broken = True
    with pytest.raises(stillplane.DeviceError, match="nan as its frequency") as caught:
        stillplane.run(evolve(bench.scenario, method="paper"), rig=rig, out=tmp_path)
    assert_safe(bench, "", caught.value)


def test_what_a_command_returns_is_ignored(bench, tmp_path):
    rig, faulty = bench.rig_with("laser", "nonsense")
    faulty.broken = True
    with stillplane.connect(bench.scenario, rig=rig, out=tmp_path) as session:
        experiment(session, bench.depth_um)
        assert session.state == "dark"
    assert faulty.failed
