"""One command compiles every kernel."""

import subprocess
import sys

# In a process of its own, since other tests compile kernels in this one.
UNCOMPILED = """
import gc, runpy
from numba.core.dispatcher import Dispatcher
runpy.run_module("pedi_model.precompile", run_name="__main__")
kernels = [one for one in gc.get_objects() if isinstance(one, Dispatcher)]
kernels = [one for one in kernels if one.__module__.startswith(("pedi_model", "solver_backend"))]
inner = [one.py_func.__globals__.get(name) for one in kernels for name in one.__code__.co_names]
outer = [one for one in kernels if not any(one is other for other in inner)]
outer = [one for one in outer if not one.targetoptions.get("no_cpython_wrapper")]
print(len(outer), *(f"{one.__module__}.{one.__name__}" for one in outer if not one.signatures))
"""


def test_precompile_leaves_no_kernel_out():
    output = subprocess.check_output([sys.executable, "-c", UNCOMPILED], text=True)
    count, *uncompiled = output.split()
    assert int(count) > 50 and not uncompiled
