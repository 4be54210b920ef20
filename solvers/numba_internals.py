"""All that relies on Numba's private parts. Each says why no public name serves."""

from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

# Numba holds it while it compiles, and no public name tells another thread to wait for that.
COMPILER_LOCK = global_compiler_lock
# Numba has no public option to stop counting references, which slows a hot kernel.
WITHOUT_REFERENCE_COUNTS = {"_nrt": False}


def keep_machine_code_under(kernel: Any, stamp: str) -> None:
    """Numba would look only at the kernel's own file, and miss a change to one that it calls.

    It reads the version first, so another release's cache, with its types, is never unpickled.
    """
    if not numba.config.DISABLE_JIT:
        index = kernel._cache._cache_file
        index._source_stamp, index._version = stamp, f"{numba.__version__} {stamp}"
