import os
import sys

import pytest

from stillplane import _second_process
from stillplane._second_process import SecondProcess, open_second_process
from stillplane._workers import process_pool


def test_work_is_done_in_the_other_process_and_here_once_that_has_died():
    with process_pool(1) as process:
        other = SecondProcess(process)
        assert other.start(os.getpid)() != os.getpid()
        with pytest.raises(ValueError, match="one"):
            other.start(int, "one")()
        process.submit(os._exit, 1)
        for _ in ("as it dies", "afterwards"):
            assert other.start(os.getpid)() == os.getpid()


@pytest.mark.parametrize(("wanted", "cores"), [(False, 2), (True, 1)])
def test_a_rig_and_a_single_core_get_no_second_process(wanted, cores, monkeypatch):
    monkeypatch.delitem(sys.modules, "matplotlib")
    monkeypatch.setattr(_second_process, "usable_cores", lambda: cores)
    with open_second_process(wanted) as other:
        assert other.start(os.getpid)() == os.getpid()
