"""One conversation with a SCPI instrument through pyvisa."""

import math
from contextlib import suppress
from typing import Any

from stillplane_control.drivers.extras import import_extra
from stillplane_control.drivers.settings import VisaSettings
from stillplane_control.errors import DeviceError

_CHECK_LINK = "Check its power, its cable and the address in the rig file."


class ScpiLink:
    """Connects afresh after any exchange that did not end, lest its reply answer the next one."""

    def __init__(self, settings: VisaSettings, role: str) -> None:
        self.name = f"The {role} at {settings.resource}"
        self._settings = settings
        self._pyvisa = import_extra("pyvisa", "hil")
        self._resource: Any = None
        self._in_step = False
        # Opening succeeds even where nothing listens, so ask something at once.
        self.identity = self.ask("*IDN?", "*CLS")

    def send(self, *commands: str) -> None:
        """Send commands, and raise the first error that they queued."""
        if not self._settings.error_query:
            self.number("*OPC?", *commands)
            return
        reply = self.ask(self._settings.error_query, *commands)
        if self._parse(reply.partition(",")[0]) != 0:
            self.ask("*OPC?", "*CLS")
            raise DeviceError(
                f"{self.name} refused {'; '.join(commands)!r} with {reply!r}. "
                "Compare the rig file with its manual."
            )

    def number(self, query: str, *before: str) -> float:
        """Ask for a number."""
        return self._parse(self.ask(query, *before))

    def confirm(self, query: str, wanted: float, tolerance: float) -> None:
        """Check that the instrument took a value."""
        if abs((value := self.number(query)) - wanted) > tolerance:
            self._in_step = False
            raise DeviceError(
                f"{self.name} answers {query} with {value:g} after being set to {wanted:g}. "
                "Check its range and its load setting."
            )

    def ask(self, query: str, *before: str) -> str:
        """Send any commands and then a query, and return its reply."""
        lines = [*before, query]
        if self._settings.resource.upper().endswith("::SOCKET"):
            lines = ["\n".join(lines)]  # a second write would wait 40 ms for Nagle's algorithm
        try:
            if not self._in_step:
                self._connect()
            self._in_step = False
            for line in lines:
                self._resource.write(line)
            reply: str = self._resource.read()
        except Exception as error:  # pyvisa-py raises OSError and plain Exception too
            self.close()
            cause = f"none within {self._settings.timeout_s:g} s" if "TMO" in str(error) else error
            raise DeviceError(f"{self.name} gave no reply ({cause}). {_CHECK_LINK}") from error
        self._in_step = True
        return reply.strip()

    def garbled(self, reply: str) -> DeviceError:
        """Describe a reply that makes no sense, and distrust the connection."""
        self._in_step = False
        return DeviceError(
            f"{self.name} sent {reply[:40]!r}, which is garbled or answers an earlier question. "
            "Check its cable, and start again."
        )

    def close(self) -> None:
        """Hang up. The resource manager stays open, since all instruments share it."""
        resource, self._resource, self._in_step = self._resource, None, False
        if resource is not None:
            with suppress(OSError, self._pyvisa.Error):
                resource.close()

    def _connect(self) -> None:
        self.close()
        settings, timeout_ms = self._settings, round(1000 * self._settings.timeout_s)
        serial = {"baud_rate": settings.baud} if settings.resource.upper()[:4] == "ASRL" else {}
        self._resource = self._pyvisa.ResourceManager(settings.visa_library).open_resource(
            settings.resource,
            open_timeout=timeout_ms,
            timeout=timeout_ms,
            read_termination="\n",
            write_termination="\n",
            encoding="latin-1",
            **serial,
        )

    def _parse(self, reply: str) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(reply)):
                return value
        raise self.garbled(reply)
