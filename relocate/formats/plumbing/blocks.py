"""Cut a text into blocks of whole events, and convert the blocks side by side."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from relocate.formats.plumbing.lines import Lines
from relocate.formats.plumbing.source import Source

Block = TypeVar("Block")
Result = TypeVar("Result")


def whole_events(
    source: Source, start_pattern: str, *, after: bool = False, blocks: Iterable[Lines] | None = None
) -> Iterator[Lines]:
    """The source's blocks, or the given ones, cut only before (or `after`) lines that match the pattern."""
    held: Lines | None = None
    for block in source.blocks() if blocks is None else blocks:
        if held is None:
            held = block
        elif len(starts := np.flatnonzero(block.matching(start_pattern)) + after):
            yield held + block[: starts[0]]
            held = block[starts[0] :]
        else:
            held = source.joined(held, block, "one event")
    if held is not None:
        yield held


def converted(source: Source, convert: Callable[[Source, Block], Result], blocks: Iterable[Block]) -> Iterator[Result]:
    """`convert(source, block)` for each block, in order, on `source.threads` threads.

    The conversions run in Arrow and NumPy, outside the interpreter's lock. Each has a copy of the source for its
    rejects and notes, which join the source's as its result is yielded: the number of threads changes nothing.
    """
    if source.threads == 1:
        yield from (convert(source, block) for block in blocks)
        return
    running: deque[tuple[Source, Future[Result]]] = deque()

    def oldest() -> Result:
        own, future = running.popleft()
        result = future.result()
        source.take_over(own)
        return result

    with ThreadPoolExecutor(source.threads) as pool:
        for block in blocks:
            own = copy.copy(source)
            own.rejects = []
            own.notes = list(source.notes)
            running.append((own, pool.submit(convert, own, block)))
            if len(running) > source.threads:
                yield oldest()
        while running:
            yield oldest()
