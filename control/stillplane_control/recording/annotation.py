"""What our movies carry that OME has no field for: line time, and the focus within frames."""

import base64
import math
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from attrs import evolve

from stillplane_control.devices import FocusTrace
from stillplane_control.errors import InputError
from stillplane_control.recording.contents import Contents, number

_FORMAT = 1
_NAMESPACE = "stillplane/movie"
_SAMPLES_PER_ENTRY = 30_000  # XML parsers refuse single texts of many megabytes


def annotation(line_s: float, focus: FocusTrace | None, depth_channel: int | None) -> Element:
    """Build the OME map annotation."""
    entries = [("format", str(_FORMAT)), ("line_time_s", repr(float(line_s)))]
    if depth_channel is not None:
        entries.append(("depth_channel", str(depth_channel)))
    if focus is not None:
        rows = np.column_stack([focus.times_s, focus.commanded_um, focus.measured_um]).astype("<f8")
        for first in range(0, len(rows), _SAMPLES_PER_ENTRY):
            block = rows[first : first + _SAMPLES_PER_ENTRY].tobytes()
            entries.append(("focus", base64.b64encode(block).decode("ascii")))
    element = Element("MapAnnotation", ID="Annotation:0", Namespace=_NAMESPACE)
    value = SubElement(element, "Value")
    for key, text in entries:
        SubElement(value, "M", K=key).text = text
    return element


def with_annotation(contents: Contents, ome: Element, path: Path) -> Contents:
    """Add what the annotation says, if there is one."""
    entries = ome.findall(f"StructuredAnnotations/MapAnnotation[@Namespace='{_NAMESPACE}']/Value/M")
    if not entries:
        return contents
    texts = {entry.get("K"): entry.text for entry in entries}
    if texts.get("format") != str(_FORMAT):
        raise InputError(
            f"{path} has movie format {texts.get('format')}, and this version reads {_FORMAT}. "
            "Upgrade Stillplane."
        )
    blocks = [base64.b64decode(entry.text or "") for entry in entries if entry.get("K") == "focus"]
    rows = np.frombuffer(b"".join(blocks), "<f8").reshape(-1, 3)
    return evolve(
        contents,
        line_s=number(texts.get("line_time_s")) or math.nan,
        z_is_depth=True,
        depth_channel=int(texts.get("depth_channel") or 0),
        focus=FocusTrace(*rows.T.copy()) if len(rows) else None,
    )
