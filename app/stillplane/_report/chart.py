"""One look for all charts, sized to stay legible in a phone's single column.

matplotlib takes most of a second to import, so only the process that draws a chart does.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from stillplane._report.page import Picture, data_uri
from stillplane_control.arrays import Floats, Ints
from stillplane_control.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.colors import Colormap

INK, GREY = "#1c2530", "#9aa5b1"
BLUE, ORANGE, GREEN, RED = "#1f6fb2", "#e08a1e", "#13805a", "#c23b22"
_PALETTE = (BLUE, ORANGE, GREEN, "#8a5cb8", RED, "#3aa6b9", "#7a5c3e", GREY)

_STYLE: dict[str, Any] = {
    "figure.figsize": (5.0, 3.1),
    "figure.subplot.left": 0.135,
    "figure.subplot.right": 0.975,
    "figure.subplot.bottom": 0.155,
    "figure.subplot.top": 0.89,
    "font.size": 10.5,
    "axes.prop_cycle": f"cycler('color', {list(_PALETTE)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#edf0f3",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handlelength": 1.4,
    "legend.columnspacing": 1.1,
    "text.parse_math": False,  # users' names may hold a $
    "svg.fonttype": "none",
    "svg.hashsalt": "stillplane",
}


@contextmanager
def chart(x_label: str, y_label: str, **options: Any) -> Iterator["Axes"]:
    """Give axes to draw on. Call `picture` before leaving the block."""
    with _needing_a_cache():
        import matplotlib.style
        from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser supplies the font
        yield Figure().add_subplot(xlabel=x_label, ylabel=y_label, **options)


def picture(axes: "Axes", title: str, caption: str = "") -> Picture:
    """Finish a chart, with a legend above it for whatever has a label."""
    handles, labels = axes.get_legend_handles_labels()
    figure = axes.get_figure(root=True)
    assert figure is not None
    if handles:
        columns = max(1, min(4, 70 // (max(map(len, labels)) + 3)))
        figure.legend(handles, labels, loc="upper center", ncols=columns, borderaxespad=0)
        figure.subplots_adjust(top=0.96 - 0.07 * -(-len(labels) // columns))
    labels_box = axes.yaxis.get_tightbbox() if axes.name == "rectilinear" else None
    if labels_box is not None and labels_box.x0 < 0:
        figure.subplots_adjust(left=figure.subplotpars.left - labels_box.x0 / figure.bbox.width)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return Picture(title, data_uri("image/svg+xml", svg.getvalue()), caption)


def mark_along_the_foot(axes: "Axes", places: Floats, label: str) -> None:
    """Put a red tick at each of these places of the horizontal axis, if there are any."""
    if len(places):
        axes.plot(
            places, np.full(len(places), 0.015), "|", c=RED, mew=0.6, label=label,
            transform=axes.get_xaxis_transform(), rasterized=True,
        )  # fmt: skip


def run_starts(count: int, most: int) -> Ints:
    """Where runs of equal length begin, so that `count` points make at most `most` of them."""
    return np.arange(0, count, max(-(-count // most), 1))


def extremes(places: Floats, values: Floats, most: int) -> tuple[Floats, Floats]:
    """Thin a long curve to the least and the greatest of each run, so that none is hidden."""
    starts = run_starts(len(places), most)
    ends = np.column_stack([each.reduceat(values, starts) for each in (np.fmin, np.fmax)])
    return places[starts].repeat(2), ends.ravel()


def colour_map(name: str) -> "Colormap":
    """One of matplotlib's."""
    with _needing_a_cache():
        import matplotlib

    return matplotlib.colormaps[name]


@contextmanager
def _needing_a_cache() -> Iterator[None]:
    """With a read-only home, matplotlib takes a temporary folder. With neither, it cannot load."""
    try:
        yield
    except OSError as error:
        raise InputError(f"The report's charts cannot be drawn. {error}.") from error


def log_x(axes: "Axes") -> None:
    """Make the horizontal axis logarithmic, with plain numbers. Call it after drawing."""
    axes.set_xscale("log")
    _plain_decades(axes.xaxis)


def log_y(axes: "Axes") -> None:
    """The same for the vertical axis."""
    axes.set_yscale("log")
    _plain_decades(axes.yaxis)


def _plain_decades(axis: "Axis") -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def bar_chart(values: dict[str, float], x_label: str, title: str, caption: str) -> Picture | None:
    """Draw one labelled bar for each value, if there is any."""
    if not values:
        return None
    with chart(x_label, "") as axes:
        rows = range(len(values))
        axes.barh(rows, list(values.values()), height=0.42)
        for row, (name, value) in enumerate(values.items()):
            axes.text(0, row - 0.27, f" {name}: {value:.3g}", color=INK)
        axes.set(yticks=[], ylim=(len(values) - 0.6, -0.7))
        axes.set_position((0.03, 0.155, 0.94, 0.82))
        return picture(axes, title, caption)
