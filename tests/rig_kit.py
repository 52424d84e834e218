"""Small emulated rigs, and ways to make them misbehave. Everything stays on loopback."""

import time
from contextlib import contextmanager
from types import SimpleNamespace

import attrs
import numpy as np
import tomli_w

from stillplane._scenario import load_scenario
from stillplane_control.devices import FocusPath
from stillplane_control.drivers.assembly import Bench
from stillplane_control.drivers.safety.shutdown import make_safe
from stillplane_control.drivers.settings import ROLES, RigSettings, ScannerSettings
from stillplane_control.host_clock import HostClock
from stillplane_control.schema import build
from stillplane_twin.twin import Twin
from stillplane_twin.wire.emulator import Emulator
from stillplane_twin.wire.wiring import Wiring

SMALL = {"scanner.width_px": 64, "scanner.height_px": 64}
PATIENT = {
    "focus": {"timeout_s": 10.0},
    "scanner": {"timeout_s": 20.0},
    "laser": {"timeout_s": 10.0},
    "generator": {"timeout_s": 10.0},
    "pan": {"timeout_s": 10.0},
}
"""So that a loaded machine is not taken for a faulty device."""
TINY_SCAN = ScannerSettings(
    driver="a:B", height_px=8, width_px=8, pixel_um=1, line_us=4000, period_ms=1e3 / 30
)
INSTANT_SCAN = attrs.evolve(TINY_SCAN, width_px=12, line_us=1, period_ms=0.1, timeout_s=20)
"""Frames this short lie just before their arrival, and so after `start`, even in a burst."""


def small_scenario(overrides=None, name="phantom"):
    return load_scenario(name, SMALL | (overrides or {}))


def small_twin(overrides=None):
    scenario = small_scenario(overrides)
    return Twin(scenario, scenario.target, 0)


def emulator_of(overrides=None, folder=None, **wiring):
    scenario = small_scenario(overrides)
    return Emulator(scenario, scenario.target, scenario.seed, Wiring(**wiring), folder)


def rig_table(emulator, **changes):
    return patient(emulator.rig_table(), **changes)


def patient(table, **changes):
    for role in (*table.keys() & PATIENT.keys(), *changes):
        table[role] = table.get(role, {}) | PATIENT.get(role, {}) | changes.get(role, {})
    return table


def rig_settings(emulator, **changes):
    return build(RigSettings, rig_table(emulator, **changes), "rig")


def write_rig(folder, emulator, **changes):
    path = folder / "rig.toml"
    path.write_text(tomli_w.dumps(rig_table(emulator, **changes)), encoding="utf-8")
    return path


@contextmanager
def bench_on(emulator, folder=None, clock=None, only=None, **changes):
    """Open the drivers on the emulator's own clock, so that their times compare with its truth."""
    settings = rig_settings(emulator, **changes)
    if only:
        others = set(ROLES) - set(only)
        settings = SimpleNamespace(**attrs.asdict(settings, recurse=False) | dict.fromkeys(others))
    with Bench(settings, clock or emulator.live.clock, folder) as bench:
        bench.open()
        for failure in bench.failures.values():
            raise failure
        try:
            yield bench
        finally:
            make_safe(*(bench.drivers.get(role) for role in ("laser", "generator", "focus")))


def open_focus(emulator, **keys):
    return bench_on(emulator, only=["focus"], focus=keys)


def triangle(clock):
    return FocusPath(clock.now_s() + np.array([0, 0.02, 0.04]), np.array([200, 204, 200.0]), True)


def overhear(server, log=None, name=None):
    """Note each command that reaches a device."""
    log, answer = [] if log is None else log, server.answer

    def noting(command):
        log.append((name, command) if name else command)
        return answer(command)

    server.answer = noting
    return log


def overhear_all(emulator):
    log = []
    for server in emulator.servers.values():
        overhear(server, log)
    return log


def read_until_it_fails(focus):
    eventually(lambda: focus.read_back() is None)


def tamper_once(server, prefix, change):
    """Pass the next reply to a command with this prefix through `change`."""
    answer = server.answer

    def tampering(command):
        if not command.startswith(prefix):
            return answer(command)
        server.answer = answer
        return change(answer(command))

    server.answer = tampering


def reply_late(server, prefix):
    """Hold one reply back, and give it in answer to the next question."""
    answer = server.answer

    def withhold(reply):
        def deliver(command):
            if "?" not in command:
                return answer(command)
            server.answer = answer
            return reply

        server.answer = deliver

    tamper_once(server, prefix, withhold)


def hang_up(_reply):
    raise ConnectionResetError


def eventually(condition, patience_s=20.0):
    clock = HostClock()
    while not (result := condition()):
        assert clock.now_s() < patience_s, "it never happened"
        time.sleep(0.005)
    return result
