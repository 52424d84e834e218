import sys

import pytest

from rig_kit import bench_on
from stillplane_control.errors import DeviceError, InputError

LAB = """
import threading
import numpy as np
from stillplane.devices import Frame, ScanFormat

class Laser:
    def __init__(self, clock, log):
        self.log = open(log, "a")
    def set_power(self, fraction):
        print(1 / (fraction - 0.25), file=self.log)
    def close(self):
        self.log.close()

class Scanner:
    format = ScanFormat(8, 8, 1.0, 0.0, 0.01)
    def __init__(self, clock, numbers):
        self.numbers, self.closed = numbers, threading.Event()
    def start(self): pass
    def stop(self): pass
    def close(self): self.closed.set()
    def next_frame(self):
        if not self.numbers:
            self.closed.wait()
        number = self.numbers.pop(0)
        return Frame(np.zeros((8, 8)), number, number / 100, 0.0, "hardware")
"""


@pytest.fixture
def lab(emulator, tmp_path):
    (tmp_path / "lab.py").write_text(LAB)
    return lambda role, **keys: bench_on(emulator, tmp_path, only=[role], **{role: keys})


def test_a_labs_class_is_guarded_closed_and_fails_plainly(lab, tmp_path):
    log = tmp_path / "log"
    with lab("laser", driver="lab.py:Laser", max_power=0.5, options={"log": str(log)}) as bench:
        bench.guarded["laser"].set_power(1)
        with pytest.raises(DeviceError, match="set_power with ZeroDivisionError"):
            bench.guarded["laser"].set_power(0.25)
    assert log.read_text().split() == ["4.0", "-4.0"]


@pytest.mark.parametrize(("numbers", "words"), [([2, 1], "backwards"), ([2], "no frame for")])
def test_a_labs_scanner_is_watched(lab, numbers, words):
    keys = {"driver": "lab.py:Scanner", "timeout_s": 0.7, "options": {"numbers": numbers}}
    with lab("scanner", **keys) as bench:
        assert bench.guarded["scanner"].next_frame().number == 2
        with pytest.raises(DeviceError, match=words):
            bench.guarded["scanner"].next_frame()


@pytest.mark.parametrize(
    ("driver", "words"),
    [
        ("lab.py:Scanner", "lacks follow, limits, read_back, step_to"),
        ("lab.py:Piezo", "cannot be loaded"),
        ("no_such_lab:Piezo", "cannot be loaded"),
    ],
)
def test_a_wrong_class_is_bad_input(lab, driver, words):
    with (
        pytest.raises(InputError, match=words),
        lab("focus", driver=driver, options={"numbers": []}),
    ):
        pass


@pytest.mark.parametrize(
    ("module", "role", "keys", "extra"),
    [
        ("pipython", "focus", {}, "hil"),
        ("serial", "focus", {"driver": "pi-serial", "serial_port": "none"}, "hil"),
        ("pyvisa", "laser", {}, "hil"),
        ("pymmcore_plus", "scanner", {"driver": "micromanager"}, "micromanager"),
    ],
)
def test_a_missing_extra_names_the_install_command(
    emulator, monkeypatch, module, role, keys, extra
):
    monkeypatch.setitem(sys.modules, module, None)
    changes = {role: keys, "micromanager": {"config": "none.cfg"}}
    with pytest.raises(DeviceError) as failure, bench_on(emulator, only=[role], **changes):
        pass
    assert f'pip install ".[{extra}]"' in str(failure.value)
