"""The `doctor` job: check every device of a rig, and say what to fix."""

import statistics
from collections.abc import Callable, Iterator
from pathlib import Path

from attrs import evolve
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stillplane._hil.doctor_focus import check_focus, try_focus
from stillplane._hil.doctor_frames import check_frames, check_trigger
from stillplane._hil.doctor_laser import LOST_BLANKING, check_software_laser
from stillplane._hil.doctor_pan import check_pan, try_pan
from stillplane._hil.doctor_sensor import check_sensor
from stillplane._hil.findings import Finding, judged
from stillplane._hil.rig_file import load_rig
from stillplane_control.devices import Clock
from stillplane_control.drivers.assembly import Bench
from stillplane_control.drivers.hmf2550 import Hmf2550
from stillplane_control.drivers.laser import ManualLaser, VisaLaser
from stillplane_control.drivers.scpi import ScpiLink
from stillplane_control.drivers.settings import ROLES
from stillplane_control.drivers.software_laser import SoftwareLaser
from stillplane_control.errors import DeviceError, StillplaneError
from stillplane_control.host_clock import HostClock, prompt_threads

_STYLES = {"ok": "green", "warning": "yellow", "FAILED": "red"}
_SLOW_QUERY_S = 0.02  # most of a frame at 30 a second
_NAP_S, _LATE_WAKE_S = 0.001, 0.002  # a focus is told its target every 2 ms

_LEFT_ALONE = Finding("connect", "not tried, as another program has the rig", "warning")
_Check = Callable[[Bench], Iterator[Finding]]


def doctor(rig_toml: Path, *, move: bool = False) -> None:
    """Print a table, and raise if a check failed. Only with `move` is anything moved or set."""
    findings = examine(rig_toml, move=move)
    table = Table("device", "check", "status", "finding", box=None, pad_edge=False)
    for role, finding in findings:
        status = Text(finding.status, _STYLES[finding.status])
        fact = Text(f"{finding.fact}\n{finding.remedy}".strip(), overflow="fold")
        table.add_row(role, finding.check, status, fact)
    Console().print(table)
    if failed := dict.fromkeys(role for role, finding in findings if finding.status == "FAILED"):
        raise DeviceError(f"The rig is not ready: mend the {', '.join(failed)} as the table says.")


def examine(rig_toml: Path, *, move: bool = False) -> list[tuple[str, Finding]]:
    """Return the findings, each with its device."""
    settings = load_rig(rig_toml)
    if not move:
        settings = evolve(settings, focus=evolve(settings.focus, switch_servo_on=False))
    checks: dict[str, list[_Check]] = {
        "laser": [_check_laser],
        "generator": [_check_generator],
        "focus": [check_focus, try_focus] if move else [check_focus],
        "scanner": [check_frames],
        "trigger": [check_trigger],
        "sensor": [check_sensor],
        "stage": [_check_stage],
        "pan": [check_pan, try_pan] if move else [check_pan],
    }
    with prompt_threads(), Bench(settings, HostClock(), rig_toml.parent) as bench:
        findings = [("host", _check_timer(bench.clock))]
        bench.open()
        for role in ROLES:
            if role in bench.failures:
                findings.append((role, Finding("connect", str(bench.failures[role]), "FAILED")))
            elif role in bench.guarded:
                findings += [(role, finding) for finding in _run(checks[role], bench)]
            elif getattr(settings, role) is not None:
                findings.append((role, _LEFT_ALONE))
    return findings


def _run(checks: list[_Check], bench: Bench) -> Iterator[Finding]:
    try:
        for check in checks:
            yield from check(bench)
    except StillplaneError as error:
        yield Finding("in use", str(error), "FAILED")


def _median_s(clock: Clock, action: Callable[[], object], times: int) -> float:
    durations_s = []
    for _ in range(times):
        began_s = clock.now_s()
        action()
        durations_s.append(clock.now_s() - began_s)
    return statistics.median(durations_s)


def _check_timer(clock: Clock) -> Finding:
    late_s = _median_s(clock, lambda: clock.sleep_until(clock.now_s() + _NAP_S), 21) - _NAP_S
    fact = f"wakes {late_s * 1e3:.2f} ms late"
    remedy = "Close other programs, and choose the high-performance power plan."
    return judged("timer", fact, late_s < _LATE_WAKE_S, "warning", remedy)


def _check_link(link: ScpiLink, clock: Clock) -> Iterator[Finding]:
    yield Finding("identity", link.identity)
    trip_s = _median_s(clock, lambda: link.ask("*IDN?"), 9)
    remedy = "Each command will hold up a frame. Prefer a LAN socket to a serial port."
    yield judged("round trip", f"{trip_s * 1e3:.2f} ms", trip_s < _SLOW_QUERY_S, "warning", remedy)


def _check_laser(bench: Bench) -> Iterator[Finding]:
    laser, settings = bench.drivers["laser"], bench.settings.laser
    if isinstance(laser, ManualLaser):
        remedy = "Stillplane cannot darken it during a fit or after a fault. Stay at the shutter."
        yield Finding("control", "set by hand", "warning", remedy)
        return
    if isinstance(laser, SoftwareLaser):
        yield from check_software_laser(laser)
    if settings.driver in ("visa", "nidaq"):
        yield LOST_BLANKING
    if isinstance(laser, VisaLaser):
        yield from _check_link(laser.link, bench.clock)
        if settings.query:
            yield Finding("level", f"{laser.link.number(settings.query):g} now")
    levels = [f"level {level:g} at {share:.0%}" for share, level in settings.calibration]
    limits = [*levels[:1], *levels[-1:], f"at most {settings.max_power:.0%} of the imaging power"]
    yield Finding("limits", ", ".join(limits))


def _check_generator(bench: Bench) -> Iterator[Finding]:
    generator, settings = bench.drivers["generator"], bench.settings.generator
    assert settings is not None
    signal = f"{generator.frequency_hz():g} Hz"
    if isinstance(generator, Hmf2550):
        yield from _check_link(generator.link, bench.clock)
        generator.link.send()  # proves the error query, whose name is unverified
        output = "on" if generator.output_is_on() else "off"
        signal += f", {generator.link.number('VOLT?'):g} V, output {output}"
    yield Finding("signal", signal)
    yield Finding("limits", f"{settings.max_amplitude_v:g} V, {settings.max_frequency_hz:g} Hz")


def _check_stage(bench: Bench) -> Iterator[Finding]:
    assert bench.settings.stage is not None
    yield Finding("limits", f"{bench.settings.stage.max_shift_um:g} µm either way")
