"""The keys that every device's table has."""

import re
from collections.abc import Iterable
from typing import Any, Literal

from attrs import NOTHING, Factory, frozen

from stillplane_control.errors import InputError
from stillplane_control.schema import setting


@frozen(kw_only=True)
class DeviceSettings:
    """What the table of every device has."""

    driver: str = setting(NOTHING, 'A built-in driver, or your class as "module:Class"')
    options: dict[str, Any] = setting(Factory(dict), "Keyword arguments for your class")

    @property
    def is_labs_own(self) -> bool:
        return ":" in self.driver

    def check_driver(self, table: str, needs: dict[str, Iterable[str]]) -> None:
        """Refuse an unknown driver, or one that lacks a key it `needs`."""
        if self.is_labs_own:
            return
        if self.driver not in needs:
            choices = "".join(f"{name!r}, " for name in needs) + ("or " if needs else "")
            raise InputError(
                f"{table}.driver is {self.driver!r}, but must be {choices}'module:Class'."
            )
        if missing := [f"{table}.{key}" for key in needs[self.driver] if not getattr(self, key)]:
            raise InputError(f"{table}.driver {self.driver!r} needs {', '.join(missing)}.")


def card_and_channel(name: str) -> list[str]:
    """Split the name of an NI card's channel. NI ignores case, and a leading slash."""
    return name.strip("/").lower().split("/")


def check_one_channel(key: str, name: str, kind: Literal["ai", "ao"]) -> None:
    """Refuse the other kind, and a list or range of channels, all of which would be driven."""
    if not re.fullmatch(r"/?[\w-]+/a[io]\d+", name, re.IGNORECASE):
        raise InputError(f"{key} is {name!r}, but must be one channel, such as Dev1/{kind}0.")
    if not card_and_channel(name)[1].startswith(kind):
        wanted = "an input" if kind == "ai" else "an output"
        raise InputError(f"{key} is {name!r}, but must be {wanted}.")
