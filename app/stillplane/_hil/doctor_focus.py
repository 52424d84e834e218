"""What `doctor` checks of the focus drive."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from stillplane._hil.findings import Finding, judged
from stillplane_control.devices import FocusLimits, FocusTrace
from stillplane_control.drivers.assembly import Bench
from stillplane_control.drivers.daq.focus import AnalogFocus
from stillplane_control.drivers.pi import probes
from stillplane_control.drivers.pi.pifoc import Pifoc
from stillplane_control.drivers.pi.summed import SummedTarget
from stillplane_control.drivers.safety.focus import AT_A_LIMIT_UM
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.errors import DeviceError

_LISTEN_S = 0.4  # 40 samples at the lowest rate that passes
_FEWEST_SAMPLES_HZ = 100  # three for each frame at 30 a second
_SLOW_TRIP_S = 0.008  # between a serial port's own and a USB adapter's default timer
_STEP_UM = 10.0  # well above the default stall_um, yet small against any travel
_RECORDED_STEP_S = 0.005  # the recorded step is not ramped, so it is kept to this much travel time
_SETTLED_SHARE = 0.05
_LEAST_ROOM_SHARE = 0.1  # of the travel
_RESTLESS_UM = 1.0


def check_focus(bench: Bench) -> Iterator[Finding]:
    """Ask and listen only."""
    drive, limits = bench.drivers["focus"], bench.guarded["focus"].limits
    travel = f"{limits.min_um:g} to {limits.max_um:g} µm at {limits.speed_um_per_s:g} µm/s"
    if isinstance(drive, Pifoc):
        yield Finding("identity", f"{drive.axis.identity}; axis {drive.axis.name}, servo on")
        own_um = drive.axis.travel_um
        travel += "; the drive has {:g} to {:g} µm".format(*own_um) if own_um else "; unchecked"
    yield Finding("limits", travel)
    trace = _listen(bench, _LISTEN_S)
    rate_hz = len(trace.times_s) / _LISTEN_S
    depth = f"{trace.measured_um[-1]:.2f} ± {trace.measured_um.std():.2f} µm"
    yield judged(
        "read-back",
        f"{rate_hz:.0f} samples/s, at {depth}",
        rate_hz >= _FEWEST_SAMPLES_HZ,
        "warning",
        "Too few to follow fast motion. Raise focus.rate_hz, or use a quicker link.",
    )
    if isinstance(drive, Pifoc):
        yield from _check_controller(drive, bench.settings.focus)
        if drive.summed:
            yield from _check_sum(drive, drive.summed, bench.guarded["focus"].limits)
    if isinstance(drive, AnalogFocus):
        yield from _check_card(drive, bench.settings.focus)


def try_focus(bench: Bench) -> Iterator[Finding]:
    """Step toward the middle of the travel and back."""
    drive, focus = bench.drivers["focus"], bench.guarded["focus"]
    limits, settle_s = focus.limits, bench.settings.focus.settle_ms / 1000
    home_um = float(_listen(bench, 0.05).commanded_um[-1])
    if limits.beyond_um(np.array(home_um)) > AT_A_LIMIT_UM:
        raise DeviceError(
            f"The focus is at {home_um:g} µm. Bring it within the rig's limits first."
        )
    home_um = limits.clip(home_um)
    size_um = min(_STEP_UM, (limits.max_um - limits.min_um) / 2)
    step_um = size_um if home_um < limits.middle_um else -size_um
    try:
        for depth_um in (home_um + step_um, home_um):
            focus.step_to(depth_um)
            trace = _listen(bench, 2 * settle_s + 0.1 + size_um / limits.speed_um_per_s)
        yield Finding("step", f"{size_um:g} µm and back; {_response(trace, home_um, size_um)}")
    finally:
        focus.stop()
    if isinstance(drive, Pifoc) and drive.summed:
        yield _check_still_attached(drive)
    elif isinstance(drive, Pifoc):
        share = min(limits.speed_um_per_s * _RECORDED_STEP_S / size_um, 1)
        yield from _probe_controller(drive, bench, home_um, share * step_um)
    if isinstance(drive, AnalogFocus):
        fact = f"ran dry {drive.output.times_run_dry} times"
        remedy = "Raise focus.analog.queue_ms. A card on USB needs more than one on PCIe."
        yield judged("queue", fact, not drive.output.times_run_dry, "warning", remedy)


def _listen(bench: Bench, duration_s: float) -> FocusTrace:
    focus = bench.guarded["focus"]
    focus.read_back()
    bench.clock.sleep_until(bench.clock.now_s() + duration_s)
    trace: FocusTrace = focus.read_back()
    if not len(trace.times_s):
        raise DeviceError("The focus drive gives no position. Check its link.")
    return trace


def _response(trace: FocusTrace, depth_um: float, size_um: float) -> str:
    misses_um = np.abs(trace.measured_um - depth_um)
    unsettled_s = trace.times_s[misses_um > _SETTLED_SHARE * size_um]
    settling_s = unsettled_s[-1] - trace.times_s[0] if len(unsettled_s) else 0.0
    return f"within 5 % after {settling_s * 1e3:.0f} ms, {misses_um[-1]:.2f} µm off at the end"


def _check_controller(drive: Pifoc, settings: FocusSettings) -> Iterator[Finding]:
    trip_s = drive.pace.round_trip_s
    fact = f"{trip_s * 1e3:.2f} ms; planned for {1 / drive.tick_s:.0f} targets/s"
    remedy = "On a USB serial port, set the latency timer to 1 ms in the Device Manager."
    yield judged("round trip", fact, trip_s < _SLOW_TRIP_S, "warning", remedy)
    if (speed := drive.limits.speed_um_per_s) < settings.speed_um_per_s:
        remedy = (
            "Paths are held to that. Raise VEL in PI's software, or lower focus.speed_um_per_s."
        )
        yield Finding("velocity", f"VEL is {speed:g} µm/s", "warning", remedy)
    if drive.axis.was_offline:
        yield Finding("control", "offline; a run takes it online, and hands it back at the end")
    streamed = f"not used, as {drive.why_no_wave}; paths are streamed"
    yield Finding("wave table", f"{drive.wave.capacity} points" if drive.wave else streamed)
    yield Finding("recorder", "present" if probes.has_data_recorder(drive.axis) else "absent")


def _check_sum(drive: Pifoc, summed: SummedTarget, limits: FocusLimits) -> Iterator[Finding]:
    if not drive.axis.is_summed:
        remedy = "The first move will tell. Try it with --move, or set focus.summed."
        yield Finding(
            "control", "it does not say if its analog input is attached", "warning", remedy
        )
        return
    yield Finding("control", "the microscope keeps the analog input; AOS adds the correction")
    remedy = (
        "It is kept, as part of the microscope's z. If a killed run left it, send "
        f"AOS {drive.axis.name} 0 in PI's software, with the objective clear."
    )
    yield judged("offset", f"{summed.found_um:g} µm", not summed.found_um, "warning", remedy)
    room_um = summed.home_um - limits.min_um, limits.max_um - summed.home_um
    fact = "{:.0f} µm above the microscope's z, and {:.0f} µm below".format(*room_um)
    is_fine = min(room_um) >= _LEAST_ROOM_SHARE * sum(room_um)
    remedy = "Set the microscope's z near the middle of the travel, and focus with its motor."
    yield judged("room", fact, is_fine, "warning", remedy)
    if abs(moved_um := limits.microscope_um or 0.0) > _RESTLESS_UM:
        remedy = "Switch off its fast z, stacks and motion correction."
        yield Finding("microscope", f"moved its z by {moved_um:.1f} µm", "warning", remedy)


def _check_still_attached(drive: Pifoc) -> Finding:
    is_attached = drive.between_ticks(drive.axis.input_is_attached) is not False
    fact = "moved by AOS" if is_attached else "detached since the move"
    remedy = "Attach it again in PI's software. This controller cannot add to its input."
    return judged("analog input", fact, is_attached, "FAILED", remedy)


def _check_card(drive: AnalogFocus, settings: FocusSettings) -> Iterator[Finding]:
    analog = settings.analog
    low_v, high_v = (analog.output_v(end_um) for end_um in (settings.min_um, settings.max_um))
    fact = f"{analog.output}, {low_v:g} to {high_v:g} V, written {analog.queue_ms:g} ms ahead"
    yield Finding("output", fact)
    if drive.found_at_v is None:
        remedy = "The first move trusts the monitor alone. Check its cable and scale with a meter."
        yield Finding("start", "the card cannot read its own output", "warning", remedy)
    else:
        yield Finding("start", f"{drive.found_at_v:.3f} V, which the monitor confirms")


def _probe_controller(
    drive: Pifoc, bench: Bench, home_um: float, step_um: float
) -> Iterator[Finding]:
    axis, wave, clock = drive.axis, drive.wave, bench.clock
    try:
        if probes.has_data_recorder(axis):
            duration_s = bench.settings.focus.settle_ms / 1000
            for depth_um in (home_um + step_um, home_um):
                step = partial(probes.record_step, axis, depth_um, duration_s, clock)
                trace = drive.between_ticks(step)
            yield Finding("recorded step", _response(trace, home_um, abs(step_um)))
        if wave:
            taken = drive.between_ticks(lambda: probes.accepted_during_output(axis, wave, home_um))
            yield Finding("wave", f"plays; meanwhile it takes {', '.join(taken) or 'no change'}")
    finally:
        drive.stop()
