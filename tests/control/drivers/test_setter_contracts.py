"""What every Laser, MotionGenerator and Stage promises."""

from contextlib import ExitStack

import numpy as np
import pytest

from rig_kit import bench_on, emulator_of, small_twin
from stillplane_control.errors import DeviceError
from stillplane_twin.wire.scpi import eom_share

STAGED = {"focus.stage": True}


@pytest.fixture
def connect(request):
    """Give a device of one role by one route, and the twin that it acts on."""
    with ExitStack() as stack:

        def by_route(role, route):
            if route == "twin":
                twin = small_twin(STAGED)
                return getattr(twin.rig, role), twin
            wiring = {"focus": "nidaq"} if route == "nidaq" else {}
            emulator, keys = stack.enter_context(emulator_of(STAGED, **wiring)), {}
            if route == "serial":
                serve = request.getfixturevalue("serial_port")
                port = stack.enter_context(serve(emulator.servers[role].answer))
                keys = {"resource": f"ASRL{port}::INSTR"}
            bench = stack.enter_context(bench_on(emulator, only=[role], **{role: keys}))
            return (bench.guarded if route == "guarded" else bench.drivers)[role], emulator.twin

        yield by_route


def hold_to_laser_contract(laser, passing_share):
    for fraction in (1.0, 0.3, 0.0):
        laser.set_power(fraction)
        assert passing_share() == pytest.approx(fraction, abs=0.005)
    for fraction in (-0.1, 1.1, np.nan):
        with pytest.raises(DeviceError, match="refused"):
            laser.set_power(fraction)
    assert passing_share() < 1e-9


@pytest.mark.parametrize("route", ["twin", "lan", "serial", "guarded", "nidaq"])
def test_laser(connect, route):
    laser, twin = connect("laser", route)
    hold_to_laser_contract(laser, lambda: twin.laser.fraction)


def test_laser_on_micro_managers_demo_dac(emulator, demo_config):
    keys = {"driver": "micromanager", "device": "EOM", "property": "Voltage"}
    with bench_on(emulator, only=["laser"], laser=keys, micromanager=demo_config) as bench:
        core = bench.core()
        hold_to_laser_contract(
            bench.drivers["laser"], lambda: eom_share(float(core.getProperty("EOM", "Voltage")))
        )


@pytest.mark.parametrize("route", ["twin", "lan", "serial", "guarded"])
def test_generator(connect, route):
    generator, twin = connect("generator", route)
    for waveform in ("square", "ramp", "sine"):
        generator.configure(waveform, 1.25, 2.5)
        assert twin.generator.signal == (waveform, 1.25, 2.5)
    for on in (False, True):
        generator.set_output(on)
        assert twin.generator.output == on
    for frequency_hz, amplitude_v in ((1.25, 25.0), (-1.0, 2.5), (1.25, np.nan)):
        with pytest.raises(DeviceError):
            generator.configure("sine", frequency_hz, amplitude_v)
    assert generator.frequency_hz() == 1.25
    assert twin.generator.signal == ("sine", 1.25, 2.5)


@pytest.mark.parametrize("route", ["twin", "guarded"])
def test_stage(connect, route):
    stage, twin = connect("stage", route)
    later_s = np.array([100.0])
    before_um = twin.truth.target_um(later_s)
    stage.shift_sample(12.0)
    assert twin.truth.target_um(later_s) - before_um == pytest.approx(12)
