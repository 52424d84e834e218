"""A serial cable and its USB adapter, with their true speed and latency."""

import math
import select
import socket
from collections import deque
from collections.abc import Callable

from stillplane_control.devices import Clock
from stillplane_twin.wire.server import WAKE_S, Conversation, LineServer
from stillplane_twin.wire.wiring import Wiring

_BITS_A_BYTE = 10  # with start and stop bit


class SerialLine:
    """Time is an argument. Bytes queue on the wire each way.

    The adapter passes the device's bytes to the host only when its latency timer runs out.
    """

    def __init__(self, answer: Callable[[str], str | None], wiring: Wiring) -> None:
        self._conversation = Conversation(answer)
        self._byte_s, self._timer_s = _BITS_A_BYTE / wiring.baud, wiring.latency_ms / 1000
        self._to_device: deque[tuple[float, bytes]] = deque()
        self._to_host: deque[tuple[float, bytes]] = deque()
        self._out_free_s = self._back_free_s = -math.inf

    @property
    def next_event_s(self) -> float:
        """When something next reaches either end."""
        queues = self._to_device, self._to_host
        return min((queue[0][0] for queue in queues if queue), default=math.inf)

    def write(self, data: bytes, now_s: float) -> None:
        """Take bytes from the host."""
        for line in data.splitlines(keepends=True):
            self._out_free_s = max(self._out_free_s, now_s) + len(line) * self._byte_s
            self._to_device.append((self._out_free_s, line))

    def advance(self, now_s: float) -> bytes:
        """Let the device hear what has reached it, and return what has reached the host."""
        while self._to_device and self._to_device[0][0] <= now_s:
            heard_s, line = self._to_device.popleft()
            if reply := self._conversation.hear(line):
                due_s = max(self._back_free_s, heard_s) + len(reply) * self._byte_s
                self._back_free_s = due_s
                held_s = -due_s % self._timer_s if self._timer_s else 0.0
                self._to_host.append((due_s + held_s, reply))
        arrived = b""
        while self._to_host and self._to_host[0][0] <= now_s:
            arrived += self._to_host.popleft()[1]
        return arrived


class SerialServer(LineServer):
    """A device at the end of a `SerialLine`. A socket stands for the port, on any system."""

    def __init__(self, answer: Callable[[str], str | None], wiring: Wiring, clock: Clock) -> None:
        self._wiring, self._clock = wiring, clock
        super().__init__(answer)

    def _converse(self, link: socket.socket) -> None:
        line = SerialLine(lambda command: self.answer(command), self._wiring)
        while not self._closing:
            wait_s = min(max(line.next_event_s - self._clock.now_s(), 0), WAKE_S)
            if select.select([link], [], [], wait_s)[0]:
                if not (received := link.recv(4096)):
                    return
                line.write(received, self._clock.now_s())
            if arrived := line.advance(self._clock.now_s()):
                link.sendall(arrived)
