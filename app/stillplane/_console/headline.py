"""One word for across the room, its colour, and a sentence for close by.

`session.state` outranks whatever the page was asked to do, as only it knows what is confirmed.
"""

import math
import time
from collections import Counter
from typing import NamedTuple

from stillplane._console.ending import BLOCK_THE_BEAM, LASER_OFF, Ended
from stillplane._console.monitor import Monitor, StackProgress
from stillplane._expect import STEADY_FRACTION
from stillplane._footage.film import Film
from stillplane._session.opening import Opened
from stillplane._session.state import BETWEEN_VOLUMES
from stillplane_control.compensation.outcome import Verdict

_LOCKING_S = 1.0  # after a pause in scanning
_LEARNING = {"sweep": "Sweeping the focus", "fit": "Fitting the motion"}
_COMPARING = (
    "The laser is on for about 3 s more: the first stack is taken again without compensation, "
    "for the report. Stop skips it."
)
_WILL_COMPARE = " Release will first spend about 3 s of light on a comparison stack; Stop will not."


class Headline(NamedTuple):
    """`tone` is a class of the page's banner."""

    word: str
    tone: str
    detail: str


def headline(
    opened: Opened, monitor: Monitor, state: str, doing: str | None, recent: list[Verdict]
) -> Headline:
    """Given the verdicts of the last moments."""
    doing = "stop" if opened.brake.pulled else doing
    return (
        _trouble(opened, state, doing)
        or _task(monitor, state, doing, opened.session.reason)
        or _at_rest(state, opened.session.reason)
        or _recording(opened.movies.film, recent)
        or _steadiness(recent, doing, _WILL_COMPARE if opened.holder.will_compare else "")
    )


def _trouble(opened: Opened, state: str, doing: str | None) -> Headline | None:
    reason = opened.session.reason
    if failure := opened.runner.failure:
        cause = (line for line in str(failure).splitlines() if line != BLOCK_THE_BEAM)
        laser = LASER_OFF if state == "dark" else BLOCK_THE_BEAM
        return Headline("Fault", "bad", " ".join([laser, *cause, "Press End session."]))
    # One that is set by hand must be left on through a fit, as frames are wanted right after it.
    if state == "laser may be on" and (BLOCK_THE_BEAM in reason or doing != "hold"):
        return Headline("Laser may be on", "bad", reason)
    if state == "waiting" and not (doing == "stack" and reason in BETWEEN_VOLUMES):
        return Headline("Stopping" if doing == "stop" else "Waiting", "warn", reason)
    return None


def _task(monitor: Monitor, state: str, doing: str | None, reason: str) -> Headline | None:
    if doing == "hold":
        return Headline("Learning", "busy", f"{_LEARNING.get(monitor.phase or '', 'Locking on')}…")
    if doing == "release" and monitor.phase == "baseline" and state != "dark":
        return Headline("Comparing", "busy", _COMPARING)
    if doing == "release":
        return Headline("Releasing", "busy", "Parking the focus…")
    if doing == "stack" and state in ("holding", "waiting"):
        if (stack := monitor.stack) and stack.interval_s and stack.volumes > 1:
            return Headline("Time-lapse", "busy", f"{_lapse_detail(stack)} {reason}".strip())
        return Headline("Stack", "busy", _stack_detail(monitor.stack))
    return None


def _at_rest(state: str, reason: str) -> Headline | None:
    """Every state but that of a held plane."""
    if state == "dark":
        advice = reason or "Look to find a plane, or Hold the one in focus."
        return Headline("Dark", "warn" if reason else "off", f"{LASER_OFF} {advice}")
    if state == "looking":
        detail = "The laser is on and the focus is still. Hold keeps this plane."
        return Headline("Looking", "plain", detail)
    if state == "holding":
        return None
    return Headline(state.capitalize(), "bad", f"{reason} The laser is on, and will go dark.")


def closing_headline(ended: Ended | None, state: str) -> Headline:
    """From the moment that the end is asked for."""
    if ended is None:
        laser = {"dark": LASER_OFF, "laser may be on": BLOCK_THE_BEAM}.get(state, "")
        tone = "bad" if laser == BLOCK_THE_BEAM else "busy"
        return Headline("Ending", tone, f"{laser} Closing, and writing the report…".strip())
    report = f"Report: {ended.report}" if ended.report else f"No report is in {ended.folder}"
    lines = dict.fromkeys([ended.laser, *ended.fault.splitlines(), ended.verdict])
    detail = f"{' '.join(filter(None, lines))}\n{report}"
    return Headline("Ended", "off" if ended.laser == LASER_OFF else "bad", detail)


def _recording(film: Film | None, recent: list[Verdict]) -> Headline | None:
    """Trouble keeps its word."""
    if film is None:
        return None
    movie, (word, tone, detail) = film.movie, _steadiness(recent, None, "")
    done_s, length_s = movie.frames * movie.period_s, (movie.frames_asked or 0) * movie.period_s
    taken = f"{_duration(done_s)} of {_duration(length_s)} recorded."
    return Headline("Recording" if word == "Held" else word, tone, f"{taken} {detail}")


def _steadiness(recent: list[Verdict], doing: str | None, notice: str) -> Headline:
    at_rest = [each for each in recent if not each.moving]
    if doing == "step" or not at_rest:
        return Headline("Moving", "busy", "The focus is on its way to the plane…")
    if sum(each.valid for each in at_rest) >= STEADY_FRACTION * len(at_rest):
        return Headline("Held", "good", f"The plane is steady.{notice}")
    if recent[-1].time_s - recent[0].time_s < _LOCKING_S:
        return Headline("Locking", "busy", "Frames have begun, and the plane is being found…")
    reasons = Counter(each.reason for each in at_rest if each.reason and not each.valid)
    why = "".join(f" Lately, {reason}." for reason, _ in reasons.most_common(1))
    return Headline("Unsteady", "warn", f"Many frames are not valid.{why}{notice}")


def _stack_detail(stack: StackProgress | None) -> str:
    if stack is None:
        return "The focus is on its way…"
    done = f"{stack.done} of {stack.planes} planes done"
    if stack.done == stack.planes:
        return f"{done}. Any that were missed are taken again."
    if stack.left_s is None:
        return f"{done}."
    return f"{done}, about {_duration(stack.left_s)} left."


def _lapse_detail(stack: StackProgress) -> str:
    volumes, planes = divmod(stack.done, stack.planes // stack.volumes)
    if planes or volumes in (0, stack.volumes):
        return f"Taking volume {min(volumes + 1, stack.volumes)} of {stack.volumes}."
    next_s = max(stack.began_s + (stack.interval_s or 0) - time.monotonic(), 0)
    return f"{volumes} of {stack.volumes} volumes done, the next in about {_duration(next_s)}."


def _duration(seconds: float) -> str:
    return f"{math.ceil(round(seconds, 3))} s" if seconds < 180 else f"{seconds / 60:.0f} min"
