"""Break the code at random, one sign, operator or constant at a time, and count the breaks that the tests catch.

No file is changed: each break lives only in the forked process that runs the tests.
"""

from __future__ import annotations

import argparse
import ast
import copy
import importlib
import os
import random
import signal
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Iterator
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
#: Each package's own tests, the quickest first. Tests of whole runs elsewhere may catch more.
TESTS = {
    "magnitudes": "magnitudes",
    "waveforms": "waveforms/test_parts.py waveforms/test_errors.py waveforms/test_correlation.py",
    "download": "test_download.py",
    "structure": "structure",
    "formats/models": "formats/test_models.py formats/test_grids.py",
    "formats/write": "export/test_columns.py export/test_volumes.py export/test_faithful.py",
}
LIBRARIES = "pytest pandas pyarrow.compute scipy.signal scipy.interpolate scipy.optimize numba obspy pydantic typer"
PATIENCE_S = 90
OPPOSITES: dict[Any, Any] = {
    **{ast.Add: ast.Sub, ast.Mult: ast.Div, ast.BitAnd: ast.BitOr, ast.And: ast.Or},
    **{ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.Eq: ast.NotEq, ast.In: ast.NotIn, ast.Is: ast.IsNot},
    **{"min": "max", "minimum": "maximum", "argmin": "argmax", "sin": "cos", "any": "all"},
}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}


class Break(NamedTuple):
    package: str
    path: Path
    before: ast.AST
    after: ast.AST

    def __str__(self) -> str:
        before, after = (ast.unparse(node)[:70] for node in (self.before, self.after))
        return f"{self.path.relative_to(ROOT)}:{self.before.lineno}: {before}  ->  {after}"


def broken(node: ast.AST) -> ast.AST | None:
    if isinstance(node, ast.UnaryOp):
        return node.operand
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        value = node.value
        return ast.Constant(
            not value if isinstance(value, bool) else 2 * value if abs(value) > 2 or value % 1 else value + 1
        )
    other: Any = copy.copy(node)
    if isinstance(node, ast.BinOp | ast.AugAssign | ast.BoolOp) and type(node.op) in OPPOSITES:
        other.op = OPPOSITES[type(node.op)]()
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in OPPOSITES:
        other.ops = [OPPOSITES[type(node.ops[0])](), *node.ops[1:]]
    elif isinstance(node, ast.Name) and node.id in OPPOSITES:
        other.id = OPPOSITES[node.id]
    elif isinstance(node, ast.Attribute) and node.attr in OPPOSITES:
        other.attr = OPPOSITES[node.attr]
    else:
        return None
    return other


def running_code(node: ast.AST) -> Iterator[ast.AST]:
    """Without annotations."""
    yield node
    for name, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and name not in ("annotation", "returns"):
                yield from running_code(child)


def breaks_of(package: str) -> Iterator[Break]:
    for path in sorted((ROOT / "relocate" / package).glob("*.py")):
        for node in running_code(ast.parse(path.read_text())):
            if after := broken(node):
                yield Break(package, path, node, after)


def install(change: Break) -> None:
    """Let the import of its file see the break, and keep that file's machine code out of the cache."""
    from numba.core.dispatcher import Dispatcher

    wanted = ast.dump(change.before, include_attributes=True)

    class Breaker(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            is_it = type(node) is type(change.before) and ast.dump(node, include_attributes=True) == wanted
            return change.after if is_it else self.generic_visit(node)

    tree = ast.fix_missing_locations(Breaker().visit(ast.parse(change.path.read_text())))
    get_code = SourceFileLoader.get_code
    enable_caching = Dispatcher.enable_caching

    def broken_code(loader: SourceFileLoader, name: str) -> Any:
        return compile(tree, loader.path, "exec") if loader.path == str(change.path) else get_code(loader, name)

    def cache_if_whole(dispatcher: Dispatcher) -> None:
        if dispatcher.py_func.__code__.co_filename != str(change.path):
            enable_caching(dispatcher)

    SourceFileLoader.get_code = broken_code
    Dispatcher.enable_caching = cache_if_whole


def start_tests(package: str, change: Break, scratch: str) -> int:
    """Returns the process, whose exit status is zero if the tests pass."""
    if process := os.fork():
        return process
    status = 1
    try:
        if change.after is not change.before:
            signal.alarm(PATIENCE_S)
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        install(change)
        tests = [str(ROOT / "tests" / name) for name in TESTS[package].split()]
        options = ["-xq", "--tb=short", "-p", "no:cacheprovider", f"--basetemp={scratch}/{os.getpid()}"]
        status = importlib.import_module("pytest").main([*options, *tests])
    except Exception:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packages", nargs="*", default=list(TESTS), help=f"of {', '.join(TESTS)}")
    parser.add_argument("--count", type=int, default=40, help="breaks in each package")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    options = parser.parse_args()
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    sys.path.insert(0, str(ROOT))
    for name in LIBRARIES.split():
        importlib.import_module(name)
    caught: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for package in options.packages:
            possible = list(breaks_of(package))
            harmless = possible[0]._replace(after=possible[0].before)
            if os.waitpid(start_tests(package, harmless, scratch), 0)[1]:
                sys.exit(f"the tests of {package} fail without any break")
            waiting = random.Random(options.seed).sample(possible, count := min(options.count, len(possible)))
            running: dict[int, Break] = {}
            while waiting or running:
                if waiting and len(running) < options.cores:
                    change = waiting.pop()
                    running[start_tests(package, change, scratch)] = change
                    continue
                process, status = os.wait()
                change = running.pop(process)
                caught[package] += bool(status)
                if not status:
                    print("missed", change, flush=True)
            print(f"{package}: {caught[package]} of {count} caught, drawn from {len(possible)}", flush=True)


if __name__ == "__main__":
    main()
