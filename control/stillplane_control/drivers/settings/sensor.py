"""The keys of [sensor]."""

from typing import Literal

from attrs import frozen

from stillplane_control.drivers.settings.device import (
    DeviceSettings,
    card_and_channel,
    check_one_channel,
)
from stillplane_control.drivers.settings.focus import FocusSettings
from stillplane_control.errors import InputError
from stillplane_control.schema import setting


@frozen(kw_only=True)
class SensorSettings(DeviceSettings):
    """A waveform that moves with the tissue, such as a breathing pad's."""

    input: str = setting("", "nidaq: the input that it is wired to, such as Dev1/ai1")
    terminals: Literal["default", "rse", "nrse", "diff"] = setting(
        "default", "nidaq: how it is wired to the input"
    )
    range_v: float = setting(10.0, "nidaq: the largest voltage of either sign", (0.01, 10))
    rate_hz: float = setting(1000.0, "nidaq: samples a second, at least", (200, 10000))
    host: str = setting("", "stream: its own sender's address; unset, it comes with the frames")
    port: int = setting(0, "stream: that sender's port", (1, 65535))
    timeout_s: float = setting(2.0, "Give up on the card or on connecting after this", (0.02, 30))

    def __attrs_post_init__(self) -> None:
        own_sender = ["host", "port"] if self.host or self.port else []
        self.check_driver("sensor", {"nidaq": ["input"], "stream": own_sender})
        if self.driver == "nidaq":
            check_one_channel("sensor.input", self.input, "ai")

    @property
    def comes_with_frames(self) -> bool:
        return self.driver == "stream" and not self.host

    def shares_card_with(self, focus: FocusSettings | None) -> bool:
        """Say whether the focus's monitor is on the same card."""
        if focus is None or not self.driver == focus.driver == "nidaq":
            return False
        return card_and_channel(self.input)[0] == card_and_channel(focus.analog.monitor)[0]

    def check_beside(self, focus: FocusSettings, scanner_driver: str) -> None:
        """Refuse a route that the rest of the rig does not offer."""
        if self.comes_with_frames and scanner_driver != "stream":
            raise InputError(
                "sensor.driver 'stream' needs sensor.host and sensor.port, "
                "or scanner.driver 'stream'."
            )
        monitor = card_and_channel(focus.analog.monitor)
        if self.shares_card_with(focus) and card_and_channel(self.input) == monitor:
            raise InputError("sensor.input and focus.analog.monitor must be different channels.")
