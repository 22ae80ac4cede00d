"""A Numba pipeline for functions that only compiled code calls.

Numba optimises every function together with all that it calls, and turns that into machine code, so the innermost
functions are compiled once more at each level of calls. Only a kernel's machine code ever runs. This pipeline stops at
the intermediate code that the callers link in.

Numba has no option for that, so this overrides private methods. `tests/test_compiled.py` names what it assumes.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        """Without machine code there is no address at which to store the function's environment."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LinkOnly(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Library(self.state.targetctx.codegen(), "inner")
