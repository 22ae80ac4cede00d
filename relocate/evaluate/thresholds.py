"""The limits that a user's CI sets on the scores."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from relocate.config import Settings


def shortfalls(summary: Iterable[Mapping[str, str]], settings: Settings) -> Iterator[str]:
    """A message for each limit that a requested method misses. A score that could not be computed misses its limit."""
    limits = settings.evaluation
    for row in summary:
        if row["method"] in settings.methods:
            for setting, column, sign in (
                ("max_median_km", "median_km", 1),
                ("max_p90_km", "p90_km", 1),
                ("min_coverage", "coverage", -1),
                ("max_not_matched", "n_not_matched", 1),
            ):
                limit = getattr(limits, setting)
                if limit is not None and not sign * float(row[column] or "nan") <= sign * limit:
                    score = row[column] or "unknown"
                    yield f"{row['method']} has {column} {score}, and evaluation.{setting} is {limit:g}"
