"""The page's fields. The session keeps them as typed, and reads them here alone.

A browser's own number field drops a decimal comma, which turns 1,5 into 15. The space bar is Stop
even in a field, so nothing that the page suggests has a space in it.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, get_args

from stillplane._session.session import LONGEST_RECORD_S
from stillplane_control.errors import InputError
from stillplane_control.schema import keys
from stillplane_control.settings import Breathing, Specimen, StackSettings, TrackSettings

LARGEST_STEP_UM = 20.0  # of one key press
STACK_FIELDS = ("from_um", "to_um", "step_um", "frames_per_plane", "repeats", "interval_s")

_LABELS = {
    "nudge_um": "Up and down by", "from_um": "Stack from", "to_um": "Stack to",
    "step_um": "Stack every", "frames_per_plane": "Frames a plane", "repeats": "Volumes",
    "interval_s": "Volumes every", "record_s": "Record for",
    "specimen": "Specimen", "breathing": "Breathing", "breath_hz": "Breath", "heart_hz": "Heart",
}  # fmt: skip
_KINDS = {"specimen": get_args(Specimen), "breathing": get_args(Breathing)}
_BANDS = {key.name: key.within for key in keys(TrackSettings) if key.name.endswith("_hz")}
KNOWN_FIELDS = (*_KINDS, *_BANDS)
_COUNTS = ("frames_per_plane", "repeats")
_RANGES = {key.name: key.within for key in keys(StackSettings) if key.within}
_RANGES |= {"nudge_um": (0, LARGEST_STEP_UM), "repeats": (1, _RANGES["repeats"][1])}
_RANGES |= {"record_s": (0, LONGEST_RECORD_S)}
_FIRST_STEP_UM, _FIRST_RECORD_S = 2.0, 60.0
_LONGEST_TEXT = 24
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


class FieldError(InputError):
    """One field is wrong. The sentence calls it what the page does."""

    def __init__(self, field: str, fault: str) -> None:
        super().__init__(f"“{_LABELS[field]}” {fault}.")
        self.field = field


def read(field: str, value: object) -> float:
    """Take a number, or text with a decimal point or comma."""
    if field == "interval_s" and (value is None or str(value).strip() == ""):
        return 0.0
    if value is None or isinstance(value, str):
        value = _parse(field, value or "")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise FieldError(field, "must be a number")
    (low, high), unit = _RANGES[field], "s" if field.endswith("_s") else "µm"
    if field in ("nudge_um", "record_s") and not low < value <= high:
        raise FieldError(field, f"must be above 0 and at most {high:g} {unit}")
    if field in _COUNTS and not (low <= value <= high and value == round(value)):
        raise FieldError(field, f"must be a whole number from {low:.0f} to {high:.0f}")
    if not low <= value <= high:
        raise FieldError(field, f"must be from {low:g} to {high:g} {unit}")
    return value


def read_stack(values: Mapping[str, Any]) -> StackSettings:
    """The fields of a stack. One that goes upward may give its step a sign."""
    from_um, to_um = (read(field, values.get(field)) for field in ("from_um", "to_um"))
    step = values.get("step_um")
    step = _parse("step_um", step) if isinstance(step, str) else step
    upward = to_um < from_um and isinstance(step, int | float) and step < 0
    step_um = read("step_um", -step if step and upward else step)
    frames, repeats = (round(read(field, values.get(field))) for field in _COUNTS)
    interval_s = read("interval_s", values.get("interval_s")) or None
    try:
        return StackSettings(repeats, from_um, to_um, step_um, frames, interval_s)
    except InputError:
        span = f"the {abs(to_um - from_um):g} µm from {from_um:g} to {to_um:g}"
        fault = f"must divide {span} into whole steps, and fewer than 1000"
        raise FieldError("step_um", fault) from None


def read_known(values: Mapping[str, Any]) -> dict[str, Any]:
    """What the user knows of the animal, as `Session.expect` takes it."""
    known = {field: _read_known(field, values.get(field)) for field in KNOWN_FIELDS}
    breath_hz, heart_hz = known["breath_hz"], known["heart_hz"]
    if breath_hz and heart_hz and breath_hz[1] > heart_hz[0]:
        raise FieldError("heart_hz", "must lie above “Breath”")
    return known


def _read_known(field: str, text: object) -> Any:
    if field in _KINDS:
        if text not in _KINDS[field]:
            raise FieldError(field, f"must be one of {', '.join(_KINDS[field])}")
        return text
    if not str(text or "").strip():
        return None
    low_hz, high_hz = _BANDS[field] or (0, 0)
    with suppress(FieldError, ValueError):
        from_hz, to_hz = (_parse(field, each) for each in re.split("to|[-–−]", str(text)))
        if low_hz <= from_hz < to_hz <= high_hz:
            return from_hz, to_hz
    example = "1-2.5" if field == "breath_hz" else "6-10"
    raise FieldError(field, f"must be empty, or a band such as {example}, up to {high_hz:g} Hz")


def _parse(field: str, typed: str) -> float:
    text = typed.strip().replace("−", "-")
    if not text:
        raise FieldError(field, "is empty: type a number")
    if _THOUSANDS.fullmatch(text):
        raise FieldError(field, "can be read in two ways: type it without the comma")
    if not _NUMBER.fullmatch(text):
        raise FieldError(field, f"must be a number, such as {2 if field in _COUNTS else 1.5}")
    return float(text.replace(",", "."))


class Form:
    """What every tab shows in its fields."""

    def __init__(self, stack: StackSettings, track: TrackSettings) -> None:
        values = {field: getattr(stack, field) for field in STACK_FIELDS}
        values |= {"nudge_um": _FIRST_STEP_UM, "repeats": stack.repeats or 1}
        values |= {"record_s": _FIRST_RECORD_S}
        self.texts = {key: "" if each is None else f"{each:.10g}" for key, each in values.items()}
        self.texts |= {field: getattr(track, field) for field in _KINDS}
        for field in _BANDS:
            self.texts[field] = "-".join(f"{hz:g}" for hz in getattr(track, field) or ())

    def keep(self, texts: object) -> None:
        """Wrong texts are kept too, so that no tab shows one value while another applies."""
        if not isinstance(texts, dict) or not all(
            field in _LABELS and isinstance(text, str) and len(text) <= _LONGEST_TEXT
            for field, text in texts.items()
        ):
            raise InputError(f"fields must give short texts for any of {', '.join(_LABELS)}.")
        self.texts = self.texts | texts

    def shown(self) -> dict[str, Any]:
        """The texts, a sentence for each wrong one, and else how they were understood."""
        wrong = self._wrong()
        return {"texts": self.texts, "wrong": wrong, "meaning": "" if wrong else self._meaning()}

    def _wrong(self) -> dict[str, str]:
        wrong = {}
        for field, text in self.texts.items():
            try:
                reader = _read_known if field in KNOWN_FIELDS else read
                reader(field, text.strip().lstrip("-−") if field == "step_um" else text)
            except FieldError as error:
                wrong[field] = str(error)
        for read_together in (read_stack, read_known):
            try:
                read_together(self.texts)
            except FieldError as error:
                wrong[error.field] = str(error)
        return wrong

    def _meaning(self) -> str:
        stack, step_um = read_stack(self.texts), read("nudge_um", self.texts["nudge_um"])
        planes = f"{count} planes" if (count := len(stack.depths_um)) > 1 else "1 plane"
        meaning = (
            f"A press moves {step_um:g} µm. A stack has {planes}, from {stack.from_um:g} to "
            f"{stack.to_um:g} µm."
        )
        if stack.interval_s and stack.repeats > 1:
            meaning += f" Volumes start {stack.interval_s:g} s apart."
        return meaning
