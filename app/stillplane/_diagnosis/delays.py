"""How late the frames came, and how long the computer took over each."""

import numpy as np
from attrs import frozen

from stillplane._diagnosis.record import Record
from stillplane_control.arrays import Floats

_FEWEST_FRAMES = 5
_KEEPS_PACE = 0.97  # of frames follow the one before
_BEHIND = 1.1  # frame periods between frames taken, at the least, if the computer sets the pace
_ORDINARY_WORK_S = 0.002  # taken to be a part of the way here, if that cannot be told from it


@frozen
class Delays:
    """From a frame's end to its arrival: at the least, and the mean wait beyond that.

    `work_s` is the computer's for each frame, and `queue_s` how long frames waited for it.
    `lost_fraction` of them never came.
    """

    delivery_s: float
    jitter_s: float
    work_s: float
    queue_s: float
    lost_fraction: float

    @property
    def age_s(self) -> float:
        """Of a frame's last line, when the focus is steered by it."""
        return self.delivery_s + self.jitter_s + self.queue_s + self.work_s


def measure_delays(record: Record, steps: bool = False) -> Delays | None:
    """Of the judged frames, or else of all. A drive that `steps` makes the loop wait on purpose."""
    scan, timing, every = record.facts.scan, record.facts.timing, record.arrivals
    judged = np.isin(every["frame"], record.errors["frame"])
    rows = every[judged] if judged.sum() >= _FEWEST_FRAMES else every
    follows = np.diff(np.searchsorted(every["taken_s"], rows["taken_s"])) == 1
    follows &= np.diff(rows["start_s"]) < 30 * scan.period_s  # else the scan had stopped
    if follows.sum() < _FEWEST_FRAMES:
        return None
    to_end_s = scan.height * scan.line_s - (timing.stamp_delay_s if timing else 0.0)
    end_s = rows["start_s"] + to_end_s
    taken_s = done_s = rows["taken_s"]
    if rows is not every and not steps:
        done_s = np.interp(rows["frame"], record.errors["frame"], record.errors["done_s"])
    arrived_s = rows["arrived_s"]
    # A loop that keeps the frames' pace, yet takes each long after its arrival, is kept waiting.
    keeps_pace = np.mean(np.diff(rows["frame"])[follows] == 1) > _KEEPS_PACE
    is_held_back = scan.live and keeps_pace and np.median(taken_s - arrived_s) > scan.period_s
    if is_held_back or not np.isfinite(arrived_s).all():
        least_s = float(np.min(every["taken_s"] - every["start_s"])) - to_end_s
        arrived_s = _inferred_arrivals_s(end_s, taken_s, done_s, least_s, scan.period_s)
    began_s = np.maximum(arrived_s[1:], done_s[:-1])
    if is_unhurried := steps or not scan.live:  # such a loop may leave a frame waiting
        began_s, arrived_s = taken_s[1:] - _ORDINARY_WORK_S, np.minimum(arrived_s, taken_s)
    work_s = float(np.mean((done_s[1:] - began_s)[follows]))
    ways_s, gaps = arrived_s - end_s, np.diff(rows["frame"])[follows]
    delivery_s = max(float(np.percentile(ways_s, 2)), 0.0)
    queue_s = 0.0 if is_unhurried else float(np.mean((began_s - arrived_s[1:])[follows]))
    return Delays(
        delivery_s,
        max(float(ways_s.mean()) - delivery_s, 0.0),
        work_s,
        max(queue_s, 0.0),
        max(1 - max(work_s / scan.period_s, 1) / float(gaps.mean()), 0.0),
    )


def _inferred_arrivals_s(
    end_s: Floats, taken_s: Floats, done_s: Floats, least_s: float, period_s: float
) -> Floats:
    """A frame arrived just before it was taken, unless the loop never had to wait for one."""
    pace_s, work_s = np.percentile(np.diff(taken_s), 10), np.median(done_s - taken_s)
    if pace_s > _BEHIND * period_s and np.median(taken_s - end_s) > least_s + period_s:
        return end_s + max(least_s - (pace_s - work_s), 0)
    return taken_s - max(_ORDINARY_WORK_S - work_s, 0)
