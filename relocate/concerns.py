"""What a warning can be about, so that a run can end with the few that matter most."""

from __future__ import annotations

import logging
from enum import Enum

from relocate.errors import EXAMPLES_SHOWN


class Concern(Enum):
    """The gravest first: what can spoil a whole catalog, then a cluster, then some events. Each says what to do."""

    NO_RESULT = "Check the inputs and the selection. The logs of ingest and locate, in logs/, count the reasons"
    COORDINATES = "Correct the input and run again: until then, trust no location"
    MODEL = "Check the file's units, signs and extent against docs/models.md and docs/sites.md"
    DIFFERENCES = "Check the differential times' ids and sign against docs/formats.md"
    MOVED = "If you have published the earlier locations, tell their users. --append holds a run's events"
    CALIBRATION = "Check the ids, times and positions in the file of --calibrate"
    CLUSTER = "Before you use these clusters, compare them with their single locations in report.html"
    INPUT = "Check that the file is read as you mean it; docs/formats.md has the settings for that"
    STATION_LIST = "Give --stations a list with the right coordinates, before any other list"
    STATION_FAULT = "Copy the rows of suggested-edits.csv that you agree with into a file for --edits"
    MAGNITUDES = "Check the amplitudes against docs/magnitudes.md before you use our magnitudes"
    STRUCTURE = "Add jhd to --methods before you quote these errors"
    IGNORED = "Correct or remove the setting or the line"
    DUPLICATES = "Merge them with --set ingest.merge_events=true"
    WAVEFORMS = "Check the files and the station codes against docs/waveforms.md"
    REFERENCE = "evaluation/missed.csv lists them. Check their ids and times, or widen evaluation.match_s"
    DIRECTIONS = "Nothing is needed, unless your events rest on these directions"

    def warn(self, message: str, *arguments: object) -> None:
        logging.getLogger("relocate").warning(message, *arguments, extra={"concern": self.name})

    @classmethod
    def named(cls, name: str | None) -> Concern:
        """The readers' warnings name none."""
        return cls.__members__.get(name or "", cls.INPUT)


def by_gravity(records: dict[str, dict[str, list[str]]]) -> dict[Concern, list[str]]:
    """The warnings that stages have recorded, each after its stage's name. Earlier releases recorded no concerns."""
    found: dict[Concern, list[str]] = {concern: [] for concern in Concern}
    for stage, record in records.items():
        names = record.get("concerns") or [""] * len(record["warnings"])
        for name, warning in zip(names, record["warnings"], strict=True):
            found[Concern.named(name)].append(f"{stage}: {warning}")
    return {concern: warnings for concern, warnings in found.items() if warnings}


def gravest(found: dict[Concern, list[str]]) -> list[str]:
    """The lines that end a run: the first warning of each of the gravest concerns, and what to do about it."""
    lines = []
    for number, (concern, (first, *others)) in enumerate(list(found.items())[:EXAMPLES_SHOWN], 1):
        more = f" (and {len(others)} more of this kind)" if others else ""
        lines += [f"{number}. {first}{more}", f"   {concern.value}."]
    return lines
