"""A clocked analog output with a short queue, which never plays a sample twice."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.clock_map import ClockMap
from stillplane_control.devices import Clock
from stillplane_control.drivers.daq.card import Card, RanDryError, UnderflowError
from stillplane_control.drivers.safety.voltage import Outputs, VoltageGuard
from stillplane_control.text.units import counted

_BUFFER_QUEUES = 4  # so that a write never has to wait for room

Wanted = Callable[[Floats], Floats]
"""The voltage that is wanted at each of some times; a row of them for each of many channels."""

_Volts = TypeVar("_Volts", float, Floats)


class ClockedOutput(Generic[_Volts]):
    """Plays what is wanted exactly one queue later, which calibration takes for dead time.

    If the queue runs dry the card holds its voltage, and the next `feed` goes on from there. But
    after an underflow nobody knows which samples were played: then `lost_s` says when that was,
    and nothing is fed until `resume` has told the voltage.
    """

    def __init__(self, card: Card, outputs: Outputs, clock: Clock, now_v: _Volts) -> None:
        self._card, self._clock, self._role = card, clock, outputs.role
        constants, (low_v, high_v) = card.constants, outputs.limits_v
        self.last_v: _Volts = now_v
        self.times_run_dry = 0
        self.lost_s: float | None = None
        self._queue_s = outputs.queue_ms / 1000
        self._written = 0
        self._clock_map = ClockMap()
        with card.plain_failures():
            self._task = task = card.new_task()
            add = task.ao_channels.add_ao_voltage_chan
            channels = [add(name, min_val=low_v, max_val=high_v) for name in outputs.channels]
            continuous = constants.AcquisitionType.CONTINUOUS
            task.timing.cfg_samp_clk_timing(outputs.sample_hz, sample_mode=continuous)
            self._sample_s = card.sample_s(task, outputs.sample_hz)
            self._queued = math.ceil(self._queue_s / self._sample_s)
            task.out_stream.regen_mode = constants.RegenerationMode.DONT_ALLOW_REGENERATION
            task.out_stream.output_buf_size = _BUFFER_QUEUES * self._queued
            when_empty = constants.OutputDataTransferCondition.ON_BOARD_MEMORY_EMPTY
            for channel in channels:
                channel.ao_data_xfer_req_cond = when_empty
            self._writer = (card.multichannel_writer if np.ndim(now_v) else card.writer)(task)
        card.reserve(task)
        self._guard = VoltageGuard(outputs, self._sample_s)

    @property
    def is_playing(self) -> bool:
        return self._written > 0

    def feed(self, wanted: Wanted) -> tuple[Floats, Floats]:
        """Top the queue up to the present. Return the times that were taken, and their voltages."""
        while self.lost_s is None:
            was_playing = self.is_playing
            try:
                return self._top_up(wanted) if was_playing else self._start(wanted)
            except RanDryError as error:
                self.times_run_dry += 1
                self.stop()
                if isinstance(error, UnderflowError) or not was_playing:
                    self.lost_s = self._clock.now_s()
        return np.empty(0), np.empty(0)

    def notes(self, held: str, key: str) -> list[str]:
        """Say how often the queue ran dry, what was `held` still, and which key lengthens it."""
        note = (
            f"The {self._role}'s queue ran dry {counted(self.times_run_dry, 'time')}, and {held} "
            f"held still meanwhile. Close other programs, or raise {key}."
        )
        return [note] if self.times_run_dry else []

    def resume(self, now_v: _Volts) -> None:
        """Go on from this voltage."""
        self.last_v, self.lost_s = now_v, None

    def stop(self) -> None:
        """Hold the voltage. It is `last_v` only if the queue held no other."""
        self._written = 0
        try:
            with self._card.plain_failures():
                self._task.stop()
        except RanDryError as error:
            if isinstance(error, UnderflowError):
                self.lost_s = self._clock.now_s()

    def _start(self, wanted: Wanted) -> tuple[Floats, Floats]:
        fed = self._write(wanted, self._clock.now_s() - self._queue_s, self._queued)
        with self._card.plain_failures():
            self._task.start()
        self._clock_map = ClockMap()
        self._clock_map.observe(0.0, self._clock.now_s())
        return fed

    def _top_up(self, wanted: Wanted) -> tuple[Floats, Floats]:
        with self._card.plain_failures():
            played = self._task.out_stream.total_samp_per_chan_generated
        now_s = self._clock.now_s()
        if not 0 <= played <= self._written + self._queued:
            raise UnderflowError  # a count that cannot be true says nothing of what was played
        if played >= self._written:
            raise RanDryError
        self._clock_map.observe((played - 1) * self._sample_s, now_s)
        first_s = self._clock_map.to_host_s(self._written * self._sample_s) - self._queue_s
        due = math.ceil((now_s - first_s) / self._sample_s)
        return self._write(wanted, first_s, min(max(due, 1), self._queued))

    def _write(self, wanted: Wanted, first_s: float, count: int) -> tuple[Floats, Floats]:
        times_s = first_s + self._sample_s * np.arange(count)
        wanted_v, last_v = wanted(times_s), np.atleast_1d(self.last_v).tolist()
        rows_v = list(map(self._guard.passed, np.atleast_2d(wanted_v), last_v))
        volts = np.reshape(rows_v, wanted_v.shape)
        with self._card.plain_failures():
            self._writer.write_many_sample(volts, self._card.timeout_s)
        self._written, self.last_v = self._written + count, volts.T[-1]
        return times_s, volts
