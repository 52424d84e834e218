"""A card's clocked inputs. It runs only one such task at a time, so they all share one."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Floats
from stillplane_control.clock_map import ClockMap
from stillplane_control.devices import Clock
from stillplane_control.drivers.daq.card import Card
from stillplane_control.errors import DeviceError

_BUFFER_S = 3.0  # outlasts any hiccup of the host that a run could survive
_MOST_WAITING_S = 600.0  # far beyond the buffer, so that an overflow is named by the card
HIGHEST_V = 12.0  # the widest range is 10 V, and a little more is read


@frozen
class Input:
    """A channel, how it is wired, and the largest voltage that it is to read."""

    channel: str
    terminals: str
    range_v: float


class ClockedInputs:
    """Runs from opening to closing."""

    def __init__(self, card: Card, inputs: Sequence[Input], rate_hz: float, clock: Clock) -> None:
        self._card, self._clock, self._channels = card, clock, len(inputs)
        self._clock_map, self._taken = ClockMap(), 0
        with card.plain_failures():
            self._task = task = card.new_task()
        for each in inputs:
            self._add(each)
        with card.plain_failures():
            task.timing.cfg_samp_clk_timing(
                rate_hz,
                sample_mode=card.constants.AcquisitionType.CONTINUOUS,
                samps_per_chan=round(_BUFFER_S * rate_hz),
            )
            self._sample_s = card.sample_s(task, rate_hz)
            self._reader = card.multichannel_reader(task)
            task.start()

    def read(self) -> tuple[Floats, Floats]:
        """Return the host's times of what has come, and a row of volts for each input.

        What no card can have measured is NaN.
        """
        with self._card.plain_failures():
            waiting = self._task.in_stream.avail_samp_per_chan
            arrival_s = self._clock.now_s()
            if not 0 <= waiting * self._sample_s <= _MOST_WAITING_S:
                raise self._card.absurd(f"a count of {waiting} waiting samples")
            volts = np.full((self._channels, waiting), np.nan)
            if not waiting:
                return np.empty(0), volts
            self._reader.read_many_sample(volts, waiting, self._card.timeout_s)
        volts[~(abs(volts) < HIGHEST_V)] = np.nan
        card_s = (self._taken + np.arange(waiting)) * self._sample_s
        self._taken += waiting
        self._clock_map.observe(card_s[-1], arrival_s)
        first_s, last_s = map(self._clock_map.to_host_s, card_s[[0, -1]])
        return np.linspace(first_s, last_s, waiting), volts

    def _add(self, wired: Input) -> None:
        terminals = self._card.constants.TerminalConfiguration[wired.terminals.upper()]
        limits_v = {"min_val": -wired.range_v, "max_val": wired.range_v}
        try:
            with self._card.plain_failures():
                self._task.ai_channels.add_ai_voltage_chan(
                    wired.channel, terminal_config=terminals, **limits_v
                )
        except DeviceError as error:
            raise type(error)(f"{error} The input concerned is {wired.channel}.") from error


class Averager:
    """Joins each `count` samples into one, and keeps those left over for the next call."""

    def __init__(self, count: int) -> None:
        self._count, self._left = count, np.empty((2, 0))

    def averaged(self, times_s: Floats, volts: Floats) -> tuple[Floats, Floats]:
        """Return the times and the volts of the groups that are now whole."""
        samples = np.hstack([self._left, [times_s, volts]])
        groups = samples.shape[1] // self._count
        whole, self._left = np.hsplit(samples, [groups * self._count])
        means = whole.reshape(2, groups, self._count).mean(axis=2)
        return means[0], means[1]
