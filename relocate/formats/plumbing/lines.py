"""Numbered lines of text, held and searched as Arrow arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

#: Patterns of a line with nothing to read, and of a number with a decimal point or comma.
IDLE = r"^\s*($|[#*])"
NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)"


@dataclass(frozen=True)
class Lines:
    """Lines without their ends, and their numbers in the file, counted from 1."""

    numbers: np.ndarray
    text: pa.Array

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | np.ndarray | list[int]) -> Lines:
        if isinstance(rows, slice):
            return Lines(self.numbers[rows], self.text[rows])
        positions = np.arange(len(self))[rows]
        return Lines(self.numbers[positions], self.text.take(positions))

    def __add__(self, other: Lines) -> Lines:
        return Lines(np.concatenate([self.numbers, other.numbers]), pa.concat_arrays([self.text, other.text]))

    def matching(self, pattern: str, *, min_length: int = 0) -> np.ndarray:
        """`min_length`, that of the shortest possible match, spares the search where all lines are shorter."""
        if min_length and (pc.max(pc.binary_length(self.text)).as_py() or 0) < min_length:
            return np.zeros(len(self), bool)
        return matches(self.text, pattern)


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans for NumPy, with null as false."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    if text.null_count == len(text):
        return np.zeros(len(text), bool)
    return mask(pc.match_substring_regex(text, pattern))
