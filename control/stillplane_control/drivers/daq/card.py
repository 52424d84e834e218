"""Tasks on an NI card through `nidaqmx`, in which every failure becomes a `DeviceError`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from stillplane_control.drivers.extras import import_extra
from stillplane_control.drivers.opening import in_time
from stillplane_control.drivers.settings import DaqSettings
from stillplane_control.errors import DeviceBusyError, DeviceError

_Result = TypeVar("_Result")
_BUSY = (-50103, -200022, -201105)
_REMEDIES = {
    **dict.fromkeys(_BUSY, "Another program holds that channel or its clock: release it there."),
    -200170: "Check the channel's name in NI MAX.",
    -200220: "Check the device's name in NI MAX.",
}


class RanDryError(DeviceError):
    """A clocked output has played all that it was given. It holds its last voltage."""


class UnderflowError(RanDryError):
    """The card's own memory ran empty. It holds a voltage, but not the last that it was given."""


_KINDS: dict[int, type[DeviceError]] = {
    -200290: RanDryError,
    **dict.fromkeys((-200621, -200018, -200016), UnderflowError),
    **dict.fromkeys(_BUSY, DeviceBusyError),
}


class Card:
    """Reached through NI's driver on this computer, or through NI's gRPC server."""

    def __init__(self, name: str, settings: DaqSettings, timeout_s: float) -> None:
        self.name, self.timeout_s = name, timeout_s
        self._nidaqmx = import_extra("nidaqmx", "daq")
        self.constants = import_extra("nidaqmx.constants", "daq")
        self._open = ExitStack()
        self._options = None
        if settings.server:
            channel = self._open.enter_context(_channel(settings.server, timeout_s))
            self._options = self._nidaqmx.GrpcSessionOptions(channel, "")

    def new_task(self) -> Any:
        """Make a task that lasts until the card is closed. Call within `plain_failures`."""
        task = self._nidaqmx.Task(grpc_options=self._options)
        self._open.callback(self._clear, task)
        return task

    def in_time(self, call: Callable[[], _Result]) -> _Result:
        """Give up on a call in which NI's driver hangs. Only reads and writes have a time-out."""
        return in_time(self.name, call, self.timeout_s)

    def reserve(self, task: Any) -> None:
        """Keep other programs from an output, or be refused now. It sets nothing on the card."""
        with only_if_busy(), self.plain_failures():
            task.control(self.constants.TaskMode.TASK_RESERVE)

    def sample_s(self, task: Any, wanted_hz: float) -> float:
        """Ask for the rate that its clock divides to. Call within `plain_failures`."""
        if not wanted_hz / 2 < (rate_hz := task.timing.samp_clk_rate) < 2 * wanted_hz:
            raise self.absurd(f"a clock of {rate_hz:g} Hz in place of {wanted_hz:g}")
        return float(1 / rate_hz)

    def absurd(self, what: str) -> DeviceError:
        """Describe a value that makes no sense."""
        return DeviceError(f"{self.name} failed: its card gave {what}. Check the card in NI MAX.")

    def writer(self, task: Any) -> Any:
        """Return a writer of one channel."""
        return _unchecked("stream_writers", "AnalogSingleChannelWriter", task.out_stream)

    def multichannel_writer(self, task: Any) -> Any:
        """Return a writer of any number of channels, with a row for each."""
        return _unchecked("stream_writers", "AnalogMultiChannelWriter", task.out_stream)

    def reader(self, task: Any) -> Any:
        """Return a reader of one channel."""
        return _unchecked("stream_readers", "AnalogSingleChannelReader", task.in_stream)

    def multichannel_reader(self, task: Any) -> Any:
        """Return a reader of any number of channels, with a row for each."""
        return _unchecked("stream_readers", "AnalogMultiChannelReader", task.in_stream)

    def close(self) -> None:
        """Release the channels. Each output keeps its voltage."""
        self.in_time(self._open.close)

    @contextmanager
    def plain_failures(self) -> Iterator[None]:
        """Turn what `nidaqmx` raises into a `DeviceError`."""
        try:
            yield
        except self._nidaqmx.errors.Error as error:
            code = getattr(error, "error_code", 0)
            cause = " ".join(str(error).partition("\n\n")[0].split()).rstrip(".")
            remedy = _REMEDIES.get(code, "Check the card in NI MAX, and daq.server if it is set.")
            if "DEADLINE_EXCEEDED" in cause:
                cause = f"no reply within {self.timeout_s:g} s: {cause}"
            raise _KINDS.get(code, DeviceError)(
                f"{self.name} failed ({cause}). {remedy}"
            ) from error
        except (ValueError, AssertionError) as error:  # the latter for too many samples
            raise self.absurd("a garbled reply") from error

    def _clear(self, task: Any) -> None:
        with suppress(DeviceError), self.plain_failures():
            task.close()


@contextmanager
def only_if_busy() -> Iterator[None]:
    """Pass over the failure of what not every card can do, unless another program is the cause."""
    try:
        yield
    except DeviceError as error:
        if isinstance(error, DeviceBusyError):
            raise


def _unchecked(module: str, kind: str, stream: Any) -> Any:
    """Make a reader or writer that asks the task nothing before each call."""
    made = getattr(import_extra(f"nidaqmx.{module}", "daq"), kind)(stream)
    made.verify_array_shape = False
    return made


def _channel(server: str, timeout_s: float) -> Any:
    """Connect with a time limit on each call; `nidaqmx` sets none, and would wait for ever."""
    grpc = import_extra("grpc", "daq")

    class Deadline(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc, name-defined]
        def intercept_unary_unary(self, call: Any, details: Any, request: Any) -> Any:
            return call(details._replace(timeout=timeout_s), request)

    channel = grpc.insecure_channel(server, [("grpc.enable_http_proxy", False)])
    return grpc.intercept_channel(channel, Deadline())
