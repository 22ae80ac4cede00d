"""The codes in the `flags` column of an origins table, and how they are joined and counted.

Write `origins["flags"]`: `origins.flags` is an attribute of pandas itself.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

MOVED_FAR = "moved_far"
TIME_SHIFTED = "time_shifted"
POOR_FIT = "poor_fit"
NEAREST_REJECTED = "nearest_rejected"
STRAY_PICKS = "stray_picks"
DUPLICATE = "duplicate"
DEPTH_AT_LIMIT = "depth_at_limit"
AMBIGUOUS = "ambiguous"
NOT_CONVERGED = "not_converged"
WITHDRAWN = "withdrawn"

MEANINGS = {
    MOVED_FAR: "The epicentre is farther from the reported one than their errors explain",
    TIME_SHIFTED: "The origin time is farther from the reported one than their errors explain",
    POOR_FIT: "Many readings are outliers, or the residuals are much larger than their errors",
    NEAREST_REJECTED: "The two nearest stations contradict the solution, and all their readings were rejected",
    STRAY_PICKS: "Some picks belong to another earthquake and were set aside",
    DUPLICATE: "Another event of the catalog is the same earthquake",
    DEPTH_AT_LIMIT: "The depth stopped at the shallowest or deepest value allowed",
    AMBIGUOUS: "Two separate epicentres fit the readings",
    NOT_CONVERGED: "The solution was still moving at the last iteration",
    WITHDRAWN: "The bulletin marks the event as deleted, or its prime origin as rejected",
}
SEPARATOR = ";"


def has_flag(flags: pd.Series, code: str) -> pd.Series:
    return (SEPARATOR + flags.astype("str") + SEPARATOR).str.contains(SEPARATOR + code + SEPARATOR, regex=False)


def with_flag(flags: pd.Series, code: str, where: ArrayLike) -> pd.Series:
    """`flags` with `code` added to the rows `where`. Codes are kept in alphabetical order, once each."""
    return _edited(flags, np.asarray(where, bool), add={code}, drop=set())


def without_flag(flags: pd.Series, code: str) -> pd.Series:
    return _edited(flags, has_flag(flags, code).to_numpy(), add=set(), drop={code})


def _edited(flags: pd.Series, where: np.ndarray, add: set[str], drop: set[str]) -> pd.Series:
    if not where.any():
        return flags.astype("str")
    texts = flags.astype("str").fillna("").to_numpy(object, copy=True)
    texts[where] = [SEPARATOR.join(sorted({*text.split(SEPARATOR), *add} - {"", *drop})) for text in texts[where]]
    return pd.Series(texts, flags.index, dtype="str").where(texts != "")


def count_flags(flags: pd.Series) -> dict[str, int]:
    """How many origins carry each code that occurs, the commonest first."""
    counts = flags.dropna().astype("str").str.split(SEPARATOR).explode().value_counts()
    return {str(code): int(count) for code, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))}
