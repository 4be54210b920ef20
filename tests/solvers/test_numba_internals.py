"""Each private part of Numba that we rely on. On a new Numba, these say what has moved."""

import numba
import numpy as np
import pytest
from numba.core.errors import NumbaError

from equilane.solvers.kernel import jit, roads
from equilane.solvers.numba_internals import COMPILER_LOCK, WITHOUT_REFERENCE_COUNTS


def test_machine_code_is_kept_under_every_file_of_the_kernel(tmp_path):
    # Numba reads the version before it unpickles types, which another release may have moved.
    index = roads.by_link._cache._cache_file
    assert index._source_stamp in index._version
    assert index._source_stamp == jit._stamp(jit.Path(jit.__file__).parent)
    stamps = set()
    for text in ("a = 1", "a = 2"):
        (tmp_path / "called.py").write_text(text, "utf-8")
        stamps.add(jit._stamp.__wrapped__(tmp_path))
    assert len(stamps) == 2


def test_the_lock_is_held_while_numba_compiles():
    held = []

    def step():
        """Stands for any function that a kernel calls."""

    @numba.extending.overload(step)
    def compiled_step():
        held.append(COMPILER_LOCK.is_locked())
        return lambda: None

    numba.njit(lambda: step())()
    assert held
    assert all(held)
    assert not COMPILER_LOCK.is_locked()


def test_a_kernel_without_reference_counts_can_make_no_array():
    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        numba.njit(**WITHOUT_REFERENCE_COUNTS)(lambda: np.zeros(3))()
