"""What a second process does while the command still imports, and builds the twin."""

from importlib import import_module

from stillplane_control.kernels import compile_kernels
from stillplane_control.settings import ControlSettings


def get_ready(settings: ControlSettings) -> None:
    """Compile the controller's kernels into the cache on disk, then load what the report needs."""
    import_module("stillplane._report.run")
    from stillplane._report.chart import bar_chart
    from stillplane_control.compensation.calibration.warm_up import warm_up

    if settings.method == "paper":
        compile_kernels("stillplane_control.analysis.paper")
    else:
        is_tissue = settings.target.plane_um is not None or settings.track.reference is not None
        warm_up("tissue" if is_tissue else "vessel")
    bar_chart({"": 1.0}, "", "", "")  # the first chart also loads the fonts and the back end
