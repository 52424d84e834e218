import re

import pytest

from rig_kit import emulator_of, overhear_all, write_rig
from stillplane.__main__ import main
from stillplane._hil import example_rig, load_rig
from stillplane_control.errors import InputError

MINIMAL = """
[focus]
driver = "pi-serial"
serial_port = "none"
min_um = 10
max_um = 390
speed_um_per_s = 5000
[laser]
driver = "manual"
[scanner]
driver = "folder"
folder = 'data\\today'
height_px = 512
width_px = 512
pixel_um = 0.8
line_us = 63
period_ms = 33.3
"""
ANALOG = """"nidaq"
analog = { output = "Dev1/ao0", monitor = "Dev1/ai0", limits_v = [0, 10], scale_um_per_v = 40 }"""
LASER = 'driver = "visa"\nresource = "none"\nlevel_limits = [0, 1]\ncalibration = '


def load(folder, text, encoding="utf-8"):
    (folder / "rig.toml").write_text(text, encoding=encoding)
    return load_rig(folder / "rig.toml")


def test_a_file_from_windows_loads_with_paths_beside_it(tmp_path):
    rig = load(tmp_path, "# 400 µm\r\n" + MINIMAL.replace("\n", "\r\n"), "utf-16")
    assert rig.scanner.folder == tmp_path / "data" / "today"
    assert not rig.scanner.format.live


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("min_um = 10", "", "focus.min_um is missing"),
        ("max_um = 390", "max_um = nan", "focus.max_um is nan"),
        ("max_um = 390", "max_um = 5", "must be below focus.max_um"),
        ("max_um", "maximum_um", "did you mean focus.max_um"),
        ("[focus]", "format = 2\n[focus]", "upgrade Stillplane"),
        ("[focus]", '[focus]\naxis = "1\\nMOV 1 0"', "letters or digits"),
        ('"pi-serial"', '"pi"', "'pi-tcp', 'pi-serial', 'pi-library', 'nidaq', or 'module:Class'"),
        ('"pi-serial"', '"pi-tcp"', "needs focus.host"),
        ('"pi-serial"', '"nidaq"', "needs focus.analog.output, focus.analog.monitor"),
        ('"pi-serial"', ANALOG.replace("[0, 10]", "[0, 9]"), "takes 0.25 to 9.75 V"),
        ('"pi-serial"', ANALOG.replace("ao0", "ao0:1"), "must be one channel"),
        ('"pi-serial"', ANALOG.replace("ai0", "ao1"), "must be an input"),
        ("[scanner]", "[scanner]\nchannel = -1", "scanner.channel is -1"),
        ("line_us = 63", "line_us = 126", "take longer"),
        ('[laser]\ndriver = "manual"', "", "laser.driver is missing"),
        ('driver = "manual"', LASER + "[[0, 0], [1, 2]]", "within laser.level_limits"),
        ('driver = "manual"', LASER + "[[0.1, 0], [1, 1]]", "from 0 (dark) to 1"),
        ('"folder"', '"micromanager"', "needs micromanager.config"),
        ("[focus]", '[trigger]\ndriver = "stream"\n[focus]', "needs scanner.driver 'stream'"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load(tmp_path, MINIMAL.replace(old, new))


def test_the_laser_cannot_share_the_focuss_output(tmp_path):
    laser = LASER.replace('"visa"', '"nidaq"\noutput = "/dev1/AO0"') + "[[0, 0], [1, 1]]"
    with pytest.raises(InputError, match="different channels"):
        load(tmp_path, MINIMAL.replace('"pi-serial"', ANALOG).replace('driver = "manual"', laser))


def test_the_example_reaches_nothing_until_filled_in_and_all_its_keys_are_real(tmp_path, capsys):
    assert main(["doctor", "--example"]) == 0
    with pytest.raises(InputError, match=r"(?s)focus\.min_um is missing.*needs scanner\.host"):
        load(tmp_path, capsys.readouterr().out)
    uncommented = re.sub(r"(?m)^# (\[\w+\]|[\w.]+ = )", r"\1", example_rig())
    rig = load(tmp_path, uncommented.replace('""', '"none"'))
    assert (rig.focus.max_um, rig.stage.options) == (400, {"port": "COM5"})


def test_a_scenario_beyond_the_generators_limit_touches_no_device(tmp_path, capsys):
    with emulator_of() as emulator:
        heard = overhear_all(emulator)
        rig = write_rig(tmp_path, emulator, generator={"max_amplitude_v": 3})
        assert main(["run", "phantom", "--hil", str(rig), "--out", str(tmp_path / "run")]) == 2
    assert "4 V at 0.5 Hz is beyond" in capsys.readouterr().err
    assert not heard
