"""The keys of [pan]."""

from attrs import NOTHING, frozen

from stillplane_control.drivers.settings.device import (
    DeviceSettings,
    card_and_channel,
    check_one_channel,
)
from stillplane_control.drivers.settings.focus import FocusSettings
from stillplane_control.drivers.settings.instruments import LaserSettings
from stillplane_control.errors import InputError
from stillplane_control.schema import setting


@frozen(kw_only=True)
class PanSettings(DeviceSettings):
    """What shifts the field sideways, such as the offset inputs of the scan mirrors."""

    reach_um: float = setting(NOTHING, "Never send it further from zero, in x or in y", (1, 1000))
    x_output: str = setting("", "nidaq: the output to one mirror's offset, such as Dev2/ao0")
    y_output: str = setting("", "nidaq: the output to the other's; either may be left out")
    scale_um_per_v: float = setting(0.0, "nidaq: roughly, the shift for a volt", (0.01, 1e5))
    limit_v: float = setting(0.0, "nidaq: the most that an input may get, either way", (1e-3, 10))
    queue_ms: float = setting(
        30.0, "nidaq: how far the outputs are written ahead; it is delay", (6, 100), "unverified"
    )
    sample_hz: float = setting(2000.0, "nidaq: the outputs' clock", (1000, 20000))
    timeout_s: float = setting(0.5, "Give up on the card after this long", (0.02, 30))

    def __attrs_post_init__(self) -> None:
        self.check_driver("pan", {"nidaq": ["scale_um_per_v", "limit_v"]})
        if self.is_labs_own:
            return
        if not self.outputs:
            raise InputError("pan.driver 'nidaq' needs pan.x_output, pan.y_output or both.")
        for key, name in self.outputs.items():
            check_one_channel(f"pan.{key}", name, "ao")
        first, *second = map(card_and_channel, self.outputs.values())
        if second and (first == second[0] or first[0] != second[0][0]):
            raise InputError("pan.x_output and pan.y_output must be two channels of one card.")
        if (needed_v := self.reach_um / self.scale_um_per_v) > self.limit_v * (1 + 1e-9):
            raise InputError(
                f"pan.reach_um takes {needed_v:g} V, but pan.limit_v is {self.limit_v:g}."
            )

    @property
    def outputs(self) -> dict[str, str]:
        """Those that are wired, by their keys."""
        named = {"x_output": self.x_output, "y_output": self.y_output}
        return {key: name for key, name in named.items() if name}

    def check_beside(self, focus: FocusSettings, laser: LaserSettings) -> None:
        """Refuse outputs that another device needs."""
        if self.driver != "nidaq":
            return
        for key, name in self.outputs.items():
            own = card_and_channel(name)
            if focus.driver == "nidaq" and own[0] == card_and_channel(focus.analog.output)[0]:
                raise InputError(
                    f"pan.{key} and focus.analog.output must be on different cards: a card has "
                    "one clock for its outputs."
                )
            if laser.driver == "nidaq" and own == card_and_channel(laser.output):
                raise InputError(f"pan.{key} and laser.output must be different channels.")
