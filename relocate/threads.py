"""Threads within one unit of work, for the cores that no other unit needs. No result depends on their number."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_count = ContextVar("threads", default=1)


@contextmanager
def allowing(count: int) -> Iterator[None]:
    token = _count.set(count)
    try:
        yield
    finally:
        _count.reset(token)


def in_order(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map`. Only one result more than there are threads is held at a time."""
    count = _count.get()
    if count == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(count) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def starmap(work: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]) -> list[Result]:
    calls = list(arguments)
    if len(calls) == 1:
        return [work(*calls[0])]
    return list(in_order(lambda own: work(*own), calls))
