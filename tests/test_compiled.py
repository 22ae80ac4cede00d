"""What `compiled`, its `cache` and `link_only` assume of Numba. Run these before raising the bound on its version."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.codegen import JITCodeLibrary
from numba.core.errors import TypingError

from relocate.compiled import inner, lean, scalar
from relocate.locate.sums import block_normals


@scalar
def scaled(value, factor):
    return value * factor


@lean
def total(values):
    return scaled(values[0], 2) + scaled(values[1], 3)


@inner
def total_of_ones():
    return total(np.ones(2))


def test_a_kernel_links_functions_that_have_no_machine_code_of_their_own():
    assert numba.njit(lambda: total_of_ones())() == 5
    assert {"_optimize_final_module", "_finalize_final_module", "codegen"} <= set(dir(JITCodeLibrary))
    for function in (scaled, total, total_of_ones):
        (compiled,) = function.overloads.values()  # one, though `scaled` is given two constants
        assert compiled.library._final_module not in compiled.library._codegen._engine._ee._modules


def test_a_lean_function_cannot_make_an_array():
    zeros = lean(lambda: len(np.zeros(2)))
    with pytest.raises(TypingError, match="NRT"):
        numba.njit(lambda: zeros())()


def test_a_cached_kernel_runs_without_the_compiler():
    program = """
import sys
import numpy as np
from relocate.locate.sums import block_normals
print(block_normals(np.zeros(2, int), np.ones((2, 4)), np.array([1.0, 2.0]), 1).sum(), "numba.np.linalg" in sys.modules)
"""
    assert block_normals(np.zeros(2, int), np.ones((2, 4)), np.array([1.0, 2.0]), 1).sum() == 48
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["48.0", "False"]
