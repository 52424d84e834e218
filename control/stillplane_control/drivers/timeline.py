"""What the focus is to be told, and when: paths that replace one another."""

from itertools import pairwise

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.devices import FocusLimits, FocusPath
from stillplane_control.errors import DeviceError


class Timeline:
    """Paths in the order they take over. One thread may add while another reads."""

    def __init__(self) -> None:
        self._paths: tuple[FocusPath, ...] = ()

    def add(self, path: FocusPath, now_s: float) -> None:
        """Replace all that comes from the path's first time on, and forget what is over."""
        earlier = [each for each in self._paths if each.times_s[0] < path.times_s[0]]
        begun = sum(each.times_s[0] <= now_s for each in earlier)
        self._paths = (*earlier[max(begun - 1, 0) :], path)

    def replace(self, path: FocusPath | None) -> None:
        """Drop every path, and keep this one alone."""
        self._paths = () if path is None else (path,)

    def path_at(self, time_s: float) -> FocusPath | None:
        """Return the path in charge at that time, if any has begun."""
        return next((path for path in reversed(self._paths) if path.times_s[0] <= time_s), None)

    def depths_um(self, times_s: Floats) -> Floats:
        """Return the depths at rising times, but for those before the first path."""
        paths = self._paths
        ends = [*np.searchsorted(times_s, [path.times_s[0] for path in paths]), len(times_s)]
        spans = (times_s[first:last] for first, last in pairwise(ends))
        return np.concatenate([np.empty(0), *map(depths_at, paths, spans)])


def held(time_s: float, depth_um: float) -> FocusPath:
    """Make the path that stays at one depth."""
    return FocusPath(np.array([time_s]), np.array([float(depth_um)]))


def period_s(path: FocusPath) -> float:
    """Return the time from a path's first point to its last."""
    return float(path.times_s[-1] - path.times_s[0])


def depths_at(path: FocusPath, times_s: Floats | float) -> Floats:
    """Read a path at any times from its first on."""
    if path.repeats:
        times_s = path.times_s[0] + (times_s - path.times_s[0]) % period_s(path)
    return np.asarray(np.interp(times_s, path.times_s, path.depths_um))


def onward_from(path: FocusPath, time_s: float) -> FocusPath:
    """Return the same motion as a path whose first time is `time_s`."""
    times_s = path.times_s[path.times_s > time_s]
    if path.repeats:
        cycle_s = period_s(path)
        ahead_s = np.unique((path.times_s[:-1] - time_s) % cycle_s)
        ahead_s = ahead_s[(ahead_s > 1e-6) & (ahead_s < cycle_s - 1e-6)]
        times_s = time_s + np.append(ahead_s, cycle_s)
    times_s = np.append(time_s, times_s)
    return FocusPath(times_s, depths_at(path, times_s), path.repeats)


def checked(path: FocusPath, limits: FocusLimits) -> FocusPath:
    """Return a private copy of a path, or refuse it whole if it is unfit to be played."""
    times_s, depths_um = np.array(path.times_s, float), np.array(path.depths_um, float)
    fewest = 2 if path.repeats else 1
    if times_s.ndim != 1 or times_s.shape != depths_um.shape or len(times_s) < fewest:
        raise DeviceError("A focus path was refused: it needs one depth for each of its times.")
    if not (np.isfinite(times_s).all() and (np.diff(times_s) > 0).all()):
        raise DeviceError("A focus path was refused: its times must be numbers that rise.")
    outside = ~((depths_um >= limits.min_um) & (depths_um <= limits.max_um))
    if outside.any():
        raise DeviceError(
            f"A focus target of {depths_um[outside][0]:g} µm was refused: the travel is "
            f"{limits.min_um:g} to {limits.max_um:g} µm. Bring the specimen into that range."
        )
    if path.repeats and abs(depths_um[-1] - depths_um[0]) > 1e-3:
        raise DeviceError("A focus path was refused: to repeat, it must end where it starts.")
    return FocusPath(times_s, depths_um, path.repeats)
