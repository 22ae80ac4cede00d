"""Stage: locate each event on its own, one partition at a time.

The first pass uses the arrival times alone. The whole catalog then shows which stations are misplaced and which
directions can be trusted, and the events that this touches are located again.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.ids import among
from relocate.catalog.magnitudes import event_magnitudes
from relocate.catalog.selection import NOT_SELECTED, Selector
from relocate.catalog.store import Store
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.doubt import directions
from relocate.doubt.stations import are_dropped
from relocate.files import digest, source_digest
from relocate.formats.plumbing.source import Spelling
from relocate.locate.results import LOCATED, Locations
from relocate.locate.verdicts import MISPLACED_REASON
from relocate.running.graph import STAGES
from relocate.running.tasks import Task, is_done, keep_only, run_tasks, settings_key, work_folder
from relocate.stages.locate import diagnosis, surroundings
from relocate.stages.locate.choice import locate_chosen
from relocate.stages.locate.holding import with_held
from relocate.stages.locate.predictor import IN_EARTH, Predictor
from relocate.stored.edits import edited_events, write_edited
from relocate.stored.partitions import Partition, content_key, partitions_of, read_locations, write_locations
from relocate.stored.selection import selector_of

log = logging.getLogger(__name__)

#: In a partition's key, this stands between the digest of all else and that of its edits.
_EDITED = "+"
#: Where edits touch a larger share of a partition's events, locating it unedited first would save nothing.
_MOST_OVERLAID = 0.5
#: Misplaced stations are sought so many times at most: each that is dropped lets the events judge the others better.
_REVIEWS = 3
_PERIOD = ["station", "start", "end"]


@dataclass(frozen=True)
class _Job:
    """A partition, with its `EDITED_EVENTS` and the user's choice of events."""

    partition: Partition
    edits: pd.DataFrame
    selector: Selector
    settings: Settings


@dataclass(frozen=True)
class _Review:
    """What the whole catalog shows of the stations: rows of `STATION_FAULTS`, and of `DIRECTIONS`."""

    dropped: pd.DataFrame
    directions: pd.DataFrame

    def of(self, partition: Partition) -> _Review:
        codes = partition.read("picks", ["station"]).station
        return _Review(*(table[among(table.station, codes)] for table in (self.dropped, self.directions)))

    @property
    def key(self) -> str:
        """Empty if it changes nothing."""
        if self.dropped.empty and self.directions.empty:
            return ""
        return digest(content_key(self.dropped[_PERIOD]), content_key(self.directions.drop(columns="n_readings")))


class _Made(NamedTuple):
    """The folder of a partition's locations, and the `STATION_FAULTS` that were dropped from them."""

    folder: Path
    dropped: pd.DataFrame


def revisions_of(store: Store, origins: pd.DataFrame) -> pd.Series:
    """For each `event_id` with its `partition`, a text that changes with all that its single location rests on.

    An edit changes it only for the events that it touches.
    """
    unedited = pd.Series([str(key).partition(_EDITED)[0] for key in store.keys("single/origins").values()])
    edits = origins.event_id.map(edited_events(store).revision).astype("str").fillna("")
    return origins.partition.map(unedited) + edits


def run(store: Store, settings: Settings) -> None:
    write_edited(store, settings)
    selector = selector_of(store, settings.select, Spelling.of(settings))
    edited = edited_events(store)
    jobs = [
        _Job(partition, edited[edited.index.isin(partition.read("events", ["event_id"]).event_id)], selector, settings)
        for partition in partitions_of(store)
    ]
    first, reused = _from_times(store, settings, jobs)
    folders, faults = _without_misplaced_stations(store, settings, jobs, first)
    judged = diagnosis.judged_directions(settings, [job.partition for job in jobs], folders)
    review = _Review(faults[faults.dropped], judged)
    if len(judged):
        unreviewed = [_Made(folder, faults[:0]) for folder in first]
        folders = _again(store, settings, "locate-directions", jobs, first, review, unreviewed)
    else:
        keep_only(store, "locate-directions", ())

    folders = with_held(store, settings, folders)
    keys = [folder.name for folder in folders]
    store.link("single/origins", diagnosis.with_duplicates_flagged(store, settings, folders), schemas.ORIGINS, keys)
    store.link("single/arrivals", [folder / "arrivals.parquet" for folder in folders], schemas.ARRIVALS, keys)
    surroundings.check(store, settings)
    _give_account(store.read("single/origins", ["status"]).status.value_counts(), reused)
    if Path(settings.model).is_absolute() and Path(settings.model).is_dir():
        _give_account_of_earth(store.read("single/origins", ["status", "note"]), settings)
    diagnosis.publish(store, faults, judged)


def _give_account_of_earth(origins: pd.DataFrame, settings: Settings) -> None:
    served = origins.note.eq(IN_EARTH).sum()
    located = origins.status.eq(LOCATED).sum()
    message = f"the given Earth served {served} of the {located} located events"
    if served < located:
        message += (
            "; the others lie outside it or at other stations, and were located in the model that it started from"
        )
    (log.info if 2 * served > located else Concern.MODEL.warn)("%s", message)
    if served and settings.corrections:
        Concern.IGNORED.warn("--corrections were not applied to the events in the given Earth, which has its own")


def _from_times(store: Store, settings: Settings, jobs: Sequence[_Job]) -> tuple[list[Path], int]:
    """The folder of each partition's first locations, and how many events an earlier run had located."""
    code = source_digest("locate", "traveltime", "earth", "relative", "catalog", "doubt", "stages/locate")
    common = (
        settings_key(settings, *(name for name in STAGES["locate"].settings if name not in ("edits", "append"))),
        code,
    )
    first: list[Task] = []
    second: list[Task] = []
    keys = []
    reused = 0
    for job, (as_read, key) in zip(jobs, store.keys("catalog/picks").items(), strict=True):
        partition = job.partition
        edits = job.edits
        n_events = len(partition.read("events", ["event_id"]))
        key = digest(common, key, content_key(partition.stations))
        keys.append(key + (_EDITED + digest(edits.revision.to_dict()) if len(edits) else ""))
        # Edits to a few events are laid over the locations from the unedited picks, which are kept for the next edit.
        overlaid = len(edits) > 0 and (len(edits) <= _MOST_OVERLAID * n_events or is_done(store, "locate", key))
        if overlaid:
            plain = replace(partition, paths=partition.paths | {"picks": as_read})
            first.append(Task(key, _locate_partition, (replace(job, partition=plain, edits=edits[:0]),)))
        beneath = work_folder(store, "locate") / key if overlaid else None
        task = Task(keys[-1], _locate_partition, (job, beneath))
        (second if len(edits) else first).append(task)
        if is_done(store, "locate-edited" if len(edits) else "locate", task.key):
            reused += n_events
        elif overlaid and is_done(store, "locate", key):
            reused += n_events - len(edits)
    done = [*run_tasks(store, settings, "locate", first), *run_tasks(store, settings, "locate-edited", second)]
    by_key = {folder.name: folder for folder in done}
    return [by_key[key] for key in keys], reused


def _without_misplaced_stations(
    store: Store, settings: Settings, jobs: Sequence[_Job], first: list[Path]
) -> tuple[list[Path], pd.DataFrame]:
    """The locations without the stations that are far off, and `STATION_FAULTS`."""
    folders = first
    faults = diagnosis.station_faults(settings, first)
    dropped = faults[:0]
    for number in range(_REVIEWS):
        name = f"locate-review-{number}"
        if _periods(faults[faults.dropped]) == _periods(dropped):
            keep_only(store, name, ())
            continue
        review = _Review(faults[faults.dropped], schemas.empty(schemas.DIRECTIONS))
        folders = _again(store, settings, name, jobs, first, review, [_Made(folder, dropped) for folder in folders])
        dropped = review.dropped
        faults = diagnosis.station_faults(settings, folders)
    if _periods(faults[faults.dropped]) != _periods(dropped):  # the table must say what was done
        faults = pd.concat([dropped, faults[~faults.station.isin(dropped.station)].assign(dropped=False)])
    return folders, faults


def _periods(faults: pd.DataFrame) -> set[tuple[object, ...]]:
    return set(faults[_PERIOD].itertuples(index=False))


def _again(
    store: Store,
    settings: Settings,
    name: str,
    jobs: Sequence[_Job],
    first: Sequence[Path],
    review: _Review,
    latest: Sequence[_Made],
) -> list[Path]:
    """The `first` folders, with new ones for the partitions that the review touches. The `latest` only save work."""
    tasks = {}
    for number, (job, folder, made) in enumerate(zip(jobs, first, latest, strict=True)):
        if (own := review.of(job.partition)).key:
            unedited, mark, edits = folder.name.partition(_EDITED)
            tasks[number] = Task(digest(unedited, own.key) + mark + edits, _revise_partition, (job, made, own))
    done = dict(zip(tasks, run_tasks(store, settings, name, list(tasks.values())), strict=True))
    return [done.get(number, folder) for number, folder in enumerate(first)]


def _give_account(counts: pd.Series, reused: int) -> None:
    unchanged = f" ({reused} events unchanged since the last run)" if reused else ""
    log.info("%d of %d events located%s", counts.get(LOCATED, 0), counts.sum(), unchanged)
    for reason, count in counts.drop(LOCATED, errors="ignore").items():
        log.info("%d not located: %s", count, reason)
    if not counts.get(LOCATED, 0):
        Concern.NO_RESULT.warn(
            "no event is selected" if list(counts.index) == [NOT_SELECTED] else "no event could be located"
        )


def _locate_partition(folder: Path, job: _Job, beneath: Path | None = None) -> None:
    """`beneath` holds the locations from the unedited picks, of which only the edited events are made again."""
    picks = job.partition.picks().assign(**dict.fromkeys(schemas.DIRECTION_ERRORS.values(), np.inf))
    if beneath:
        locations = read_locations(beneath).replaced(*_locations(job, picks, job.edits.index))
    else:
        locations = _locations(job, picks)
    write_locations(folder, locations, job.partition.prime_origins())


def _revise_partition(folder: Path, job: _Job, beneath: _Made, review: _Review) -> None:
    """Of the locations `beneath`, those whose picks the review treats otherwise are made again."""
    locations = read_locations(beneath.folder)
    picks = job.partition.picks()
    marked = job.partition.read("picks", directions.PICK_COLUMNS)
    needy = directions.need_directions(locations.origins)
    errors = directions.direction_errors(marked, review.directions, needy, job.settings.errors)
    dropped = are_dropped(picks, review.dropped)
    picks = picks.assign(**errors, held_back=pd.Series(MISPLACED_REASON, picks.index, "str").where(dropped))
    touched = (dropped != are_dropped(picks, beneath.dropped)) | np.isfinite(pd.DataFrame(errors)).any(axis=1)
    if touched.any():
        locations = locations.replaced(*_locations(job, picks, pd.Index(picks.event_id[touched].unique())))
    write_locations(folder, locations, job.partition.prime_origins())


def _locations(job: _Job, picks: pd.DataFrame, only: pd.Index | None = None) -> Locations:
    """Of all the partition's events, or `only` of some."""
    partition = job.partition
    settings = job.settings
    starts = partition.starts().join(job.edits[["excluded", "held_depth_km"]], on="event_id")
    sizes = event_magnitudes(
        partition.read("magnitudes"), partition.read("reported", ["event_id", "origin_id", "prime"])
    )
    starts = starts.join(sizes.magnitude, on="event_id")
    if only is not None:
        starts, picks = (table[table.event_id.isin(only)] for table in (starts, picks))
    return locate_chosen(starts, picks, job.selector, settings, Predictor.of(partition.stations, settings).locate)
