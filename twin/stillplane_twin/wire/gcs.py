"""A PI piezo controller, as its General Command Set shows it."""

import inspect
import math
from collections.abc import Callable

import numpy as np

from stillplane_control.devices import FocusPath
from stillplane_twin.wire.gcs_tables import SERVO_S, Code, DataRecorder, GcsError, WaveTable, one
from stillplane_twin.wire.live_twin import LiveTwin

_SERVO_TIME = 0x0E000200
_ON_TARGET_UM = 0.1

Handler = Callable[..., str | None]


class GcsController:
    """One axis, named 1. A command that fails gives no reply and leaves a code for `ERR?`."""

    def __init__(self, live: LiveTwin) -> None:
        self._live, self._focus = live, live.twin.focus
        self._travel_um = live.settings.focus.travel_um
        self._now_s = 0.0
        self._error = 0
        self.servo = True
        self.wave = WaveTable()
        self._recorder = recorder = DataRecorder(self._focus)
        self.commands: dict[str, Handler] = {
            "*IDN?": lambda: "Physik Instrumente, E-754.1CD (Stillplane emulator), 0, 0.0",
            "CSV?": lambda: "2.0",
            "ERR?": self._take_error,
            "HLP?": lambda: " \n".join(["The commands are:", *self.commands, "end of help"]),
            "SAI?": lambda: "1",
            "SPA?": self._parameter,
            "TMN?": _of_item(lambda: 0),
            "TMX?": _of_item(lambda: self._travel_um),
            "SVO": self._switch_servo,
            "SVO?": _of_item(lambda: int(self.servo)),
            "MOV": self._move,
            "MOV?": _of_item(self.target_um),
            "POS?": _of_item(self._position_um),
            "ONT?": _of_item(
                lambda: int(abs(self.target_um() - self._position_um()) < _ON_TARGET_UM)
            ),
            "STP": self._stop,
            "#24": self._stop,
            "#7": lambda: "\xb1",
            "#9": lambda: str(int(self.wave.running)),
            "WGO": self._switch_wave,
            "WGO?": _of_item(lambda: int(self.wave.running)),
            "WMS?": _of_item(lambda: self.wave.capacity),
            "DRL?": lambda table: f"{table}={recorder.length(self._now_s)}",
            "DRR?": lambda *arguments: recorder.read(self._now_s, *arguments),
            **self.wave.commands(),
            **recorder.commands(),
        }
        self._signatures = {name: inspect.signature(do) for name, do in self.commands.items()}

    def answer(self, line: str) -> str | None:
        """Carry out one command, as of the moment it arrived."""
        now_s = self._live.clock.now_s()
        name, *arguments = line.upper().split() if line[0] > " " else [f"#{ord(line[0])}"]
        try:
            with self._live.lock:
                self._now_s = now_s
                return self._handler(name, arguments)(*arguments)
        except GcsError as error:
            self._error = error.code
        except ValueError:
            self._error = Code.SYNTAX
        return None

    def target_um(self) -> float:
        """Return the target as of the last command."""
        return float(self._focus.piezo.commanded_um(np.array([self._now_s]))[0])

    def _handler(self, name: str, arguments: list[str]) -> Handler:
        if name not in self.commands:
            raise GcsError(Code.UNKNOWN_COMMAND)
        try:
            self._signatures[name].bind(*arguments)
        except TypeError:
            raise GcsError(Code.ARGUMENT_COUNT) from None
        return self.commands[name]

    def _take_error(self) -> str:
        code, self._error = self._error, 0
        return str(int(code))

    def _parameter(self, item: str, number: str) -> str:
        if int(number, 0) != _SERVO_TIME:
            raise GcsError(Code.UNKNOWN_PARAMETER)
        return f"{one(item)} {_SERVO_TIME:#010x}={SERVO_S:.6e}"

    def _position_um(self) -> float:
        return float(self._focus.sense_um(np.array([self._now_s]))[0])

    def _switch_servo(self, axis: str, state: str) -> None:
        one(axis)
        self.servo = bool(int(state))

    def _move(self, axis: str, position: str) -> None:
        one(axis)
        if self.wave.running:
            raise GcsError(Code.WAVE_RUNNING)
        self._play(FocusPath(np.array([self._now_s]), np.array([float(position)])))
        self._recorder.note_move(self._now_s)

    def _switch_wave(self, generator: str, mode: str) -> None:
        one(generator)
        if int(mode) not in (0, 1):
            raise GcsError(Code.WAVE_MODE)
        if int(mode):
            self._play(self.wave.path(self._now_s))
        elif self.wave.running:
            self._focus.piezo.step(self._now_s, self.target_um())
        self.wave.running = bool(int(mode))

    def _play(self, path: FocusPath) -> None:
        low_um, high_um = path.depths_um.min(), path.depths_um.max()
        if not math.isfinite(low_um + high_um):
            raise GcsError(Code.SYNTAX)
        if not self.servo:
            raise GcsError(Code.SERVO_OFF)
        if low_um < 0 or high_um > self._travel_um:
            raise GcsError(Code.OUT_OF_LIMITS)
        self._focus.piezo.play(self._now_s, path)

    def _stop(self) -> None:
        self.wave.running = False
        self._focus.piezo.step(self._now_s, min(max(self._position_um(), 0), self._travel_um))
        raise GcsError(Code.STOPPED)


def _of_item(value: Callable[[], float]) -> Handler:
    return lambda item="1": f"{one(item)}={value():.10g}"
