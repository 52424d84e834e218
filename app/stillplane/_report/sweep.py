"""The report of `sweep`: curves for one axis, a heat map as well for two."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
from attrs import frozen

from stillplane._report.chart import chart, log_y, picture
from stillplane._report.page import Block, Page, Picture, Table, Tile, Tone, number
from stillplane._sweep.grid import Grid
from stillplane._sweep.job import Rows
from stillplane_control.arrays import Floats

_PLOTTED = {
    "residual_rms_um": "Residual (µm RMS)",
    "valid_fraction": "Valid fraction",
    "attenuation": "Attenuation",
}
_MOST_CURVES = 8  # as many as there are colours
_MOST_LABELLED_CELLS = (7, 8)  # beyond this the numbers do not fit their cells


@frozen(eq=False)
class _Spread:
    """One figure over the seeds of each setting, shaped like the grid; NaN where none gave it."""

    mean: Floats
    low: Floats
    high: Floats

    def spell(self, place: tuple[int, ...]) -> str:
        mean, low, high = self.mean[place], self.low[place], self.high[place]
        if np.isnan(mean):
            return "–"
        return number(mean) + (f" ({number(low)} to {number(high)})" if high > low else "")


def _spread(grid: Grid, rows: Rows, figure: str) -> _Spread:
    axes = list(grid.axes.values())
    found = defaultdict(list)
    for cell, result in rows:
        if result[figure] is not None:
            place = tuple(axis.index(value) for axis, value in zip(axes, cell.values, strict=True))
            found[place].append(result[figure])
    spread = np.full((*map(len, axes), 3), np.nan)
    for place, values in found.items():
        spread[place] = np.mean(values), min(values), max(values)
    return _Spread(*(spread[..., part] for part in range(3)))


def sweep_table(grid: Grid, rows: Rows) -> Table:
    """One row for each setting: the mean over the seeds, and their range."""
    spreads = [_spread(grid, rows, figure) for figure in _PLOTTED]
    lines = [
        (*_labels(grid, place), *(spread.spell(place) for spread in spreads))
        for place in np.ndindex(spreads[0].mean.shape)
    ]
    return Table((*grid.axes, *_PLOTTED.values()), lines)


def failed_runs(grid: Grid, rows: Rows) -> list[str]:
    """Say which runs failed, and why."""
    return [
        f"{_setting(grid, list(map(_label, cell.values)))}, seed {cell.scenario.seed}: {error}"
        for cell, result in rows
        if (error := result["error"])
    ]


def sweep_page(grid: Grid, rows: Rows, warnings: Sequence[str]) -> Page:
    """Lead with the range of the residual."""
    spreads = {label: _spread(grid, rows, figure) for figure, label in _PLOTTED.items()}
    residual, failed = next(iter(spreads.values())), failed_runs(grid, rows)
    verdict, detail = "No run gave a valid frame.", "The causes are listed below."
    charts: list[Block | None] = []
    if np.isfinite(residual.mean).any():
        best = np.unravel_index(np.nanargmin(residual.mean), residual.mean.shape)
        low, high = number(np.nanmin(residual.low), 2), number(np.nanmax(residual.high), 2)
        verdict = f"The residual lies between {low} and {high} µm RMS."
        detail = f"It is least with {_setting(grid, _labels(grid, tuple(map(int, best))))}."
        charts = [_heat_map(grid, residual), *(_curves(grid, *each) for each in spreads.items())]
    tiles = [
        Tile("Runs", str(len(rows))),
        Tile("Seeds for each setting", str(len(rows) // residual.mean.size)),
        Tile("Failed", str(len(failed))),
    ]
    sections: dict[str, Sequence[Block | None]] = {
        "Warning": warnings,
        "Mean and range over the seeds": [*charts, sweep_table(grid, rows)],
    }
    tone: Tone = "plain" if charts else "bad"
    return Page(
        "sweep", grid.name, verdict, tone, detail, tiles, {**sections, "Failed runs": failed}
    )


def _label(value: object) -> str:
    if isinstance(value, str):
        return PurePath(value).name if value.lower().endswith((".csv", ".tif", ".tiff")) else value
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _labels(grid: Grid, place: tuple[int, ...]) -> list[str]:
    return [_label(axis[index]) for axis, index in zip(grid.axes.values(), place, strict=True)]


def _setting(grid: Grid, labels: list[str]) -> str:
    pairs = (f"{key} = {label}" for key, label in zip(grid.axes, labels, strict=True))
    return ", ".join(pairs) or "the scenario as it is"


def _curves(grid: Grid, label: str, spread: _Spread) -> Picture | None:
    """The first axis runs along x; each combination of the others is a curve."""
    if not grid.axes or np.isnan(spread.mean).all():
        return None
    (key, values), *others = grid.axes.items()
    numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values, float) if numeric else np.arange(len(values))
    order = np.argsort(x)
    places = list(np.ndindex(spread.mean.shape[1:]))
    with chart(key, label) as axes:
        for place in places[:_MOST_CURVES]:
            mean, low, high = (
                part[order, *place] for part in (spread.mean, spread.low, spread.high)
            )
            name = ", ".join(_labels(grid, (0, *place))[1:])
            bars = np.abs([mean - low, high - mean])
            axes.errorbar(x[order], mean, bars, fmt="o-" if numeric else "o", capsize=3, label=name)
        if not numeric:
            axes.set_xticks(x, list(map(_label, values)))
        if np.nanmax(spread.high) > 30 * np.nanmin(spread.low) > 0:
            log_y(axes)
        caption = "Bars span the seeds."
        if others:
            caption += f" A curve for each {' and '.join(name for name, _ in others)}"
            caption += f": the first {_MOST_CURVES}." if len(places) > _MOST_CURVES else "."
        return picture(axes, label.partition(" (")[0], caption)


def _heat_map(grid: Grid, residual: _Spread) -> Picture | None:
    if len(grid.axes) != 2 or not np.nanmin(residual.mean) > 0:
        return None
    (x_key, x_values), (y_key, y_values) = grid.axes.items()
    with chart(x_key, y_key) as axes:
        axes.grid(visible=False)
        image = axes.imshow(residual.mean.T, "YlOrRd", "log", aspect="auto", origin="lower")
        for axis, values in ((axes.xaxis, x_values), (axes.yaxis, y_values)):
            ticks = range(0, len(values), -(-len(values) // 8))
            axis.set_ticks(ticks, [_label(values[tick]) for tick in ticks])
        if np.less_equal(residual.mean.shape, _MOST_LABELLED_CELLS).all():
            dark_um = np.nanmin(residual.mean) ** 0.4 * np.nanmax(residual.mean) ** 0.6
            for (x, y), mean in np.ndenumerate(residual.mean):
                half_range = (residual.high[x, y] - residual.low[x, y]) / 2
                text = number(mean, 2) + (f"\n±{number(half_range, 1)}" if half_range else "")
                ink = "white" if mean > dark_um else "black"
                axes.text(x, y, text if mean > 0 else "–", c=ink, size=8, ha="center", va="center")
        else:
            axes.figure.colorbar(image, format="%g").minorticks_off()
        axes.figure.subplots_adjust(left=0.18, top=0.97)
        caption = "Mean over the seeds in µm RMS, and half their range."
        return picture(axes, "Residual over the grid", caption)
