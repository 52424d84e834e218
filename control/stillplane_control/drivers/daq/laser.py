"""The laser's modulator on an analog output."""

from typing import Any

from stillplane_control.drivers.daq.card import Card
from stillplane_control.drivers.laser import CalibratedLaser
from stillplane_control.drivers.opening import on_failure
from stillplane_control.drivers.settings import DaqSettings, LaserSettings


class DaqLaser(CalibratedLaser):
    """The level is the output's voltage. Neither opening nor closing changes it."""

    def __init__(self, settings: LaserSettings, daq: DaqSettings) -> None:
        super().__init__(settings, self._set)
        self._card = card = Card(f"The laser's output {settings.output}", daq, settings.timeout_s)
        with on_failure(card.close):
            self._writer = card.in_time(lambda: _reserved_writer(card, settings))

    def close(self) -> None:
        self._card.close()

    def _set(self, level_v: float) -> None:
        with self._card.plain_failures():
            self._writer.write_one_sample(level_v, self._card.timeout_s)


def _reserved_writer(card: Card, settings: LaserSettings) -> Any:
    assert settings.level_limits is not None
    low_v, high_v = settings.level_limits
    with card.plain_failures():
        task = card.new_task()
        task.ao_channels.add_ao_voltage_chan(settings.output, min_val=low_v, max_val=high_v)
        card.reserve(task)
        return card.writer(task)
