import pytest

from rig_kit import bench_on, overhear, reply_late, tamper_once
from stillplane_control.errors import DeviceError


def open_generator(emulator, **keys):
    return bench_on(emulator, only=["generator"], generator=keys)


def test_the_error_queue_is_read(emulator):
    with open_generator(emulator, functions=["SINUS", "BOX", "RAMP"]) as bench:
        with pytest.raises(DeviceError, match=r"refused .*FUNC BOX.*-224"):
            bench.drivers["generator"].configure("square", 1, 1)
        bench.drivers["generator"].set_output(False)


def test_a_setting_that_did_not_take_is_noticed_without_an_error_queue(emulator):
    with open_generator(emulator, error_query="") as bench, pytest.raises(DeviceError) as failure:
        bench.drivers["generator"].configure("sine", 1, 30)
    assert "answers VOLT? with 4 after being set to 30" in str(failure.value)


def test_another_instrument_is_not_driven_as_the_generator(emulator):
    laser = emulator.rig_table()["laser"]["resource"]
    with pytest.raises(DeviceError, match="not a HMF25"), open_generator(emulator, resource=laser):
        pass


def test_the_output_state_may_be_a_digit(emulator):
    with open_generator(emulator) as bench:
        tamper_once(emulator.servers["generator"], "OUTP?", lambda _: "1")
        assert bench.drivers["generator"].output_is_on()


def test_the_laser_is_set_up_once_and_after_its_first_level(emulator):
    heard = overhear(emulator.servers["laser"])
    with bench_on(emulator, only=["laser"], laser={"setup": ["*CLS"], "query": ""}) as bench:
        heard.clear()
        bench.drivers["laser"].set_power(0)
        bench.drivers["laser"].set_power(1)
        assert heard == ["VOLT 0.08", "*CLS", "SYST:ERR?", "VOLT 0.68", "SYST:ERR?"]


def test_a_late_reply_does_not_spoil_the_next_scpi_exchange(emulator):
    with open_generator(emulator, timeout_s=0.7) as bench:
        generator = bench.drivers["generator"]
        reply_late(emulator.servers["generator"], "FREQ?")
        with pytest.raises(DeviceError, match="no reply"):
            generator.frequency_hz()
        assert generator.output_is_on()
        assert generator.frequency_hz() == 0.5
