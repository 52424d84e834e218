"""Brings a rig to rest, whatever has gone wrong."""

from collections.abc import Callable

from stillplane_control.devices import FocusDrive, Laser, MotionGenerator, Pan, Scanner

BLOCK_THE_BEAM = "The laser may still be on: BLOCK THE BEAM."
_ATTEMPTS = 2  # the first may only find out that the connection is broken


def make_safe(
    laser: Laser | None,
    generator: MotionGenerator | None,
    focus: FocusDrive | None,
    scanner: Scanner | None = None,
    pan: Pan | None = None,
) -> list[str]:
    """Darken the laser, then stop the others in this order. Return what is left to do by hand."""
    steps: list[tuple[str, Callable[[], None]]] = []
    if laser:
        steps.append((BLOCK_THE_BEAM, lambda: laser.set_power(0.0)))
    if generator:
        warning = "The generator may still be on: switch it off."
        steps.append((warning, lambda: generator.set_output(False)))
    if focus:
        steps.append(("The focus may still be moving: switch its controller off.", focus.stop))
    if scanner:
        steps.append(("The scanner may still be running.", scanner.stop))
    if pan:
        steps.append(("The pan may still shift the field: set its offsets to zero.", pan.stop))
    return [warning for warning, step in steps if not _succeeds(step)]


def _succeeds(step: Callable[[], None]) -> bool:
    for _ in range(_ATTEMPTS):
        try:
            step()
        except BaseException:  # noqa: BLE001 - not even Ctrl-C may skip the next device
            continue
        return True
    return False
