"""Frames without and with compensation: at five phases, and as an animation."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from stillplane._report.chart import colour_map
from stillplane._report.page import Block, Picture, Strips, data_uri
from stillplane._run.clips import Clips
from stillplane_control.devices import Frame

_PHASES = (0.0, 0.2, 0.4, 0.6, 0.8)
_NEAR_CYCLES = 0.06  # further off, a frame does not show that phase
_SIDE_PX = 256
_ANIMATION_FPS = 15
_ANIMATION_FRAMES = (12, 40)  # smooth at the least; a small report at the most
_GAP_PX = 4
_HEADING_PX = 22
_QUICKEST = 0  # of the WebP encoder's methods


class _Projector:
    """Finds the frame at a phase, and shows all frames on one scale of brightness."""

    def __init__(self, clips: Clips) -> None:
        self._cycle_s, self._origin_s = clips.cycle_s, clips.baseline[0].start_s
        if clips.period_s:
            self._origin_s = 0.0  # phase as in the charts
        sample = [frame.pixels[::8, ::8] for frame in (*clips.baseline, *clips.compensated)]
        self._black, self._white = np.percentile(sample, (1, 99.7))
        colours = colour_map("inferno")(np.arange(256), bytes=True)
        self._palette = colours[:, :3].tobytes()
        height, width = clips.baseline[0].pixels.shape
        scale = _SIDE_PX / max(height, width)
        self.size = max(round(width * scale), 1), max(round(height * scale), 1)

    def at(self, reel: Sequence[Frame], phase: float) -> Image.Image | None:
        cycles = np.array([frame.start_s - self._origin_s for frame in reel]) / self._cycle_s
        distances = np.abs((cycles - phase + 0.5) % 1 - 0.5)
        if not len(reel) or distances.min() > max(_NEAR_CYCLES, self._frame_cycles(reel)):
            return None
        counts = reel[int(distances.argmin())].pixels.astype(np.float32)
        levels = (counts - float(self._black)) * float(255 / max(self._white - self._black, 1e-9))
        image = Image.fromarray(levels).resize(self.size, Image.Resampling.BOX).convert("L")
        image.putpalette(self._palette)
        return image.convert("RGB")

    def _frame_cycles(self, reel: Sequence[Frame]) -> float:
        return reel[0].line_s * len(reel[0].pixels) / self._cycle_s


def clip_blocks(clips: Clips) -> list[Block | None]:
    """Show the clips, if there are any."""
    if not clips.baseline:
        return []
    projector = _Projector(clips)
    return [_strips(clips, projector), _animation(clips, projector)]


def _strips(clips: Clips, projector: _Projector) -> Strips:
    def row(reel: Sequence[Frame]) -> list[str | None]:
        images = (projector.at(reel, phase) for phase in _PHASES)
        return [_webp([image], quality=80) if image else None for image in images]

    if clips.period_s:
        heads = [f"{360 * phase:.0f}°" for phase in _PHASES]
        caption = f"Five phases of one {clips.cycle_s:.3g} s cycle, on one scale of brightness."
    else:
        heads = [f"{clips.cycle_s * phase:.1f} s" for phase in _PHASES]
        caption = "Five moments of two separate stretches, as the motion has no steady period."
    rows = {"Focus still": row(clips.baseline), "Compensated": row(clips.compensated)}
    return Strips(heads, rows, caption)


def _animation(clips: Clips, projector: _Projector) -> Picture:
    width, height = projector.size
    count = int(np.clip(clips.cycle_s * _ANIMATION_FPS, *_ANIMATION_FRAMES))
    font = ImageFont.load_default(15)
    panels = (
        (0, "Focus still", clips.baseline),
        (width + _GAP_PX, "Compensated", clips.compensated),
    )
    size = (2 * width + _GAP_PX, _HEADING_PX + height)
    pages = [Image.new("RGB", size, "white") for _ in range(count)]
    for index, page in enumerate(pages):
        for left, name, reel in panels:
            image = projector.at(reel, index / count)
            page.paste(image or "#dfe4ea", (left, _HEADING_PX, left + width, size[1]))
            heading = name if image else f"{name}: no valid frame"
            ImageDraw.Draw(page).text((left, 1), heading, "black", font)
    step_s = max(clips.cycle_s / count, 1 / _ANIMATION_FPS)
    source = _webp(pages, quality=55, duration=round(1e3 * step_s), loop=0)
    slowed = step_s * count / clips.cycle_s
    pace = f"slowed {slowed:.1f} times" if slowed > 1.05 else "in real time"
    return Picture("Side by side", source, f"The same frames, {pace}.")


def _webp(pages: list[Image.Image], **options: int) -> str:
    file = io.BytesIO()
    pages[0].save(file, "WEBP", save_all=True, append_images=pages[1:], method=_QUICKEST, **options)
    return data_uri("image/webp", file.getvalue())
