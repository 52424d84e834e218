from rich.console import Console

from rig_kit import small_twin
from stillplane._hil.live_view import LiveView
from stillplane_control.compensation.outcome import Verdict
from stillplane_control.devices import Frame


def test_it_shows_lock_residual_rate_and_travel_of_the_last_seconds():
    view = LiveView(small_twin().rig)
    view.on_phase("compensate", 200)
    for number in range(200):
        residual_um, focus_um = (0.25, 30 + number % 11) if number > 100 else (9.0, 1.0)
        view.on_frame(Frame(None, number, number / 30, 0.0, "hardware"))
        view.on_verdict(
            Verdict(number, number / 30, bool(number % 3), "locked", residual_um, 0, focus_um)
        )
    console = Console(width=80)
    with console.capture() as shown:
        console.print(view)
    for fact in ("locked", "0.25 µm RMS", "30.0 fps, 20.0 valid fps", "30 µm up, 360 µm down"):
        assert fact in shown.get()
    view.on_phase("baseline", 60)
    with console.capture() as shown:
        console.print(view)
    assert "locked" not in shown.get()
