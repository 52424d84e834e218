"""Listens for the frames that the user function `stillplane_frames.m` sends from ScanImage."""

import math
from contextlib import suppress
from pathlib import Path

from stillplane_control.arrays import Image
from stillplane_control.devices import Clock
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.invitation import Invitation
from stillplane_control.drivers.frames.messages import StreamSource
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError

USER_FUNCTION = Path(__file__).with_name("stillplane_frames.m")
_UNANSWERED_BYTES_A_PIXEL = 2 * 4 * 2  # two frames of four int16 channels may go unanswered
_SMALLEST_BUFFER_BYTES = 2**20  # room for the system's own bookkeeping


class ScanImage(StreamSource):
    """A `Scanner`. ScanImage may be scanning already, and may stop and start again.

    The channel that depth is read from comes as kind `F`, and ends a frame. The others come before
    it, under ScanImage's own numbers.
    """

    _remedy = "Check that ScanImage is scanning, with its user function stillplane_frames enabled."
    waits_for_the_user = True

    def __init__(self, settings: ScannerSettings, clock: Clock) -> None:
        super().__init__(settings, clock, "ScanImage")
        self.channel_number: int | None = None
        """ScanImage's own number for the channel. An older user function does not tell it."""
        self._link_has_announced = False
        self._others: dict[int, Image] = {}
        self._began_s = math.inf
        room = _UNANSWERED_BYTES_A_PIXEL * settings.height_px * settings.width_px
        self._invitation = Invitation(
            settings,
            "stillplane-invitation.txt",
            settings.port,
            "all first" if settings.channel is None else "all numbered",
            room + _SMALLEST_BUFFER_BYTES,
        )
        self._thread.start()

    def close(self) -> None:
        super().close()
        self._invitation.close()

    def _connect(self) -> None:
        if link := self._invitation.accept():
            self._use(link)
            self._link_has_announced, self._others, self._began_s = False, {}, math.inf

    def _on_acquisition(
        self, channel: int, first_number: int, began_s: float, period_s: float
    ) -> None:
        """The function cannot say whether a new link's acquisition is the old one."""
        self.channel_number, self._depth = channel, channel - 1
        self._invitation.channel, self._invitation.word = self._depth, "all numbered"
        if self._last is None or self._link_has_announced:
            super()._on_acquisition(channel, first_number, began_s, period_s)
        self._link_has_announced = True

    def _on_frame(self, channel: int, pixels: Image, arrival: Arrival) -> None:
        self._began_s = min(self._began_s, arrival.host_s)
        if channel:
            self._others[channel - 1] = pixels
            return
        assert self._socket is not None
        with suppress(OSError):  # a hang-up shows at the next read
            self._socket.sendall(b"\n")  # lets it send another
        channels, self._others = self._others | {self._depth: pixels}, {}
        number, start_s, last = arrival.number, arrival.start_s, self._last
        arrival_s, self._began_s = self._began_s, math.inf
        if last and number > 1 and (number, start_s) == (last.number, last.start_s):
            raise DeviceError(
                f"ScanImage sent frame {number} twice, as it does while fast z flies back. "
                "Switch off fast z and stacks."
            )
        self._offer_in_turn(channels, Arrival(number, arrival_s, start_s))
