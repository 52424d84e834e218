"""The laser's power as a microscope's software keeps it."""

from stillplane_twin.wire.live_twin import LiveTwin


class PowerSlider:
    """It starts where its user images, so the sample is lit until a client darkens it."""

    def __init__(self, live: LiveTwin, imaging_level: float) -> None:
        self.imaging_level = self.level = imaging_level
        self._live = live
        self._is_open = True
        self._pass_on()

    def set_level(self, level: float) -> None:
        """Move it, by a command or as its user would. It holds one decimal."""
        self.level = max(round(level, 1), 0.0)
        self._pass_on()

    def set_shutter(self, is_open: bool) -> None:
        """Move the shutter behind it."""
        self._is_open = is_open
        self._pass_on()

    def _pass_on(self) -> None:
        share = min(self.level / self.imaging_level, 1.0) if self._is_open else 0.0
        with self._live.now() as twin:
            twin.laser.set_power(share)
