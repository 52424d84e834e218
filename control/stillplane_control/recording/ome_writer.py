"""Writes OME-TIFF as frames come. Every image file of Stillplane's is written here."""

import math
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
import tifffile

from stillplane_control.arrays import Image
from stillplane_control.devices import FocusTrace
from stillplane_control.recording.annotation import annotation
from stillplane_control.recording.ome_xml import STORABLE, ImageFacts, ome_xml

_BUFFER_BYTES = 2**22


class OmeWriter:
    """A new file, which holds one frame in memory and gets its metadata when closed.

    Until then `facts` may be replaced, and `focus` set to the read-back if the focus moved during
    frames. A file of no frames is removed, and an existing file is never replaced. A `buffered` one
    is faster, but keeps the last few arrays that it was given, which a kill would lose.
    """

    def __init__(
        self, path: Path, facts: ImageFacts, *, compressed: bool = False, buffered: bool = False
    ) -> None:
        self.path, self.facts = path, facts
        self.focus: FocusTrace | None = None
        self._compressed = compressed
        self._buffer_bytes = _BUFFER_BYTES if buffered else 0
        self._has_begun = False
        self._waiting: list[Image] = []
        self._stamps = array("d")
        self._blank: Image | None = None
        self._tiff: tifffile.TiffWriter | None = tifffile.TiffWriter(
            path, mode="x", bigtiff=True, ome=False
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def frames(self) -> int:
        return len(self._stamps) // 2

    def write(
        self, pixels: Image | Sequence[Image], time_s: float = math.nan, depth_um: float = math.nan
    ) -> None:
        """Append an image, or a frame's channels, with the time of the first line and the depth."""
        if self._tiff is None:
            raise ValueError(f"{self.path.name} is closed.")
        channels = np.array(pixels, copy=None, ndmin=3)
        if self._blank is None:
            self._blank = self._blank_like(channels)
        if channels.shape != self._blank.shape:
            raise ValueError(f"A frame of {channels.shape} in a file of {self._blank.shape}.")
        self._waiting.append(channels.astype(self._blank.dtype, copy=False))
        if len(self._waiting) * self._blank.nbytes > self._buffer_bytes:
            self._flush(self._tiff)
        self._stamps.extend((time_s, depth_um))

    def close(self) -> None:
        """Fill up the last volume with zeros, and write the metadata. Safe to call twice."""
        if self._tiff is None:
            return
        try:
            while self._blank is not None and self.frames % self.facts.planes:
                self.write(self._blank)
            self._flush(self._tiff)
        finally:
            tiff, self._tiff = self._tiff, None
            tiff.close()
        if self._blank is None or not self.frames:
            self.path.unlink()
            return
        ours = annotation(self.facts.line_s or 0.0, self.focus, self.facts.depth_channel)
        stamps = np.array(self._stamps).reshape(-1, 2)
        tifffile.tiffcomment(self.path, ome_xml(self.facts, self._blank, stamps, ours))

    def _blank_like(self, channels: Image) -> Image:
        if (names := self.facts.channel_names) and len(names) != len(channels):
            raise ValueError(f"{len(channels)} channels for the names {names}.")
        name = channels.dtype.name
        return np.zeros(channels.shape, name if name in STORABLE else np.float32)

    def _flush(self, tiff: tifffile.TiffWriter) -> None:
        """Pages that tifffile is given together get their directories only with the next."""
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        for pages in [np.concatenate(waiting)] if self._buffer_bytes else waiting[0]:
            self._write_pages(
                tiff, pages, None if self._has_begun else _unfinished(len(waiting[0]))
            )
            self._has_begun = True
        tiff.filehandle.flush()  # so that a killed run leaves a readable TIFF

    def _write_pages(
        self, tiff: tifffile.TiffWriter, pages: Image, description: str | None
    ) -> None:
        pixel_um = self.facts.pixel_um
        per_cm = (1e4 / pixel_um, 1e4 / pixel_um / self.facts.aspect) if pixel_um else None
        tiff.write(
            pages,
            photometric="minisblack",
            resolution=per_cm,
            resolutionunit="centimeter" if per_cm else None,
            description=description,
            metadata=None,
            compression="zlib" if self._compressed else None,
            compressionargs={"level": 1} if self._compressed else None,
            rowsperstrip=pages.shape[-2],
            maxworkers=1,
        )


def _unfinished(channels: int) -> str:
    return "An unfinished movie" + (f" of {channels} channels in turn" if channels > 1 else "")
