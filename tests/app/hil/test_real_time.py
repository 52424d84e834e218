import importlib
import sys

from numba.core.dispatcher import Dispatcher


def test_no_kernel_is_left_to_compile_once_real_time_has_begun():
    for name in ("stillplane._run.job", "stillplane_twin.wire.emulator"):
        importlib.import_module(name)
    kernels = {
        f"{name}.{each.__name__}": each
        for name, module in list(sys.modules.items())
        if name.startswith("stillplane")
        for each in vars(module).values()
        if isinstance(each, Dispatcher)
    }
    assert len(kernels) > 5
    assert [name for name, kernel in kernels.items() if kernel._can_compile] == []  # noqa: SLF001
