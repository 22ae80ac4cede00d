"""Fill a folder with a bulletin, one window of time after another, and with the stations that it names."""

from __future__ import annotations

import gzip
import json
import logging
import re
import zlib
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from relocate.download.replies import Events, is_quakeml, is_stationxml, station_codes
from relocate.download.service import Refused, Service, TooLarge
from relocate.errors import RelocateError
from relocate.files import atomic, digest

log = logging.getLogger(__name__)

_STATE = ".download.json"
_LONGEST = timedelta(days=32)
_SHORTEST = timedelta(minutes=1)
#: A reply of so many events may have met a limit that the service does not own up to.
_SUSPICIOUS_COUNT = 10_000
_STATIONS_AT_ONCE = 50
_IN_FULL = {"includearrivals": "true", "includeallmagnitudes": "true"}


def _stamp(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}"


def _regions(limits: Mapping[str, float]) -> list[dict[str, float]]:
    """Not every service takes a box across 180°."""
    if limits.get("minlongitude", 0) <= limits.get("maxlongitude", 0):
        return [dict(limits)]
    return [{**limits, "maxlongitude": 180.0}, {**limits, "minlongitude": -180.0}]


class Download:
    """The folder's `state` remembers what was `asked` for, and what came of it.

    `windows` are finished, each with its first and last time and then its files. `stations` are those of their picks,
    and `lacking` those that each service does not have. `one_by_one` is true if a list of events has no arrivals.
    """

    def __init__(self, folder: Path, service: Service, limits: Mapping[str, float]) -> None:
        self.folder = folder
        self.service = service
        self.regions = _regions(limits)
        asked = {"service": service.address, **limits}
        self.state: dict[str, Any] = {"asked": asked, "windows": [], "stations": [], "lacking": {}, "one_by_one": False}
        if (folder / _STATE).exists():
            try:
                self.state |= json.loads((folder / _STATE).read_text())
            except (ValueError, TypeError):
                raise RelocateError(f"{folder / _STATE}: is damaged. Remove it to fetch everything again") from None
        if self.state["asked"] != asked:
            raise RelocateError(f"{folder}: holds another search ({self.state['asked']}). Choose another folder")
        whole = [own for own in self.state["windows"] if all((folder / name).exists() for name in own[2:])]
        if lost := len(self.state["windows"]) - len(whole):
            log.warning("%d windows have lost a file, and count as not fetched", lost)
        self.state["windows"] = whole

    def _save(self) -> None:
        with atomic(self.folder / _STATE) as draft:
            draft.write_text(json.dumps(self.state))

    def _keep(self, name: str, content: bytes) -> None:
        with atomic(self.folder / name) as draft:
            draft.write_bytes(gzip.compress(content, mtime=0))

    def _kept(self, name: str) -> bytes:
        """Empty if the file is lost or damaged."""
        try:
            return gzip.decompress((self.folder / name).read_bytes())
        except (OSError, EOFError, zlib.error):
            return b""

    def _missing(self, start: datetime, end: datetime) -> Iterator[tuple[datetime, datetime]]:
        done = sorted(
            tuple(datetime.fromisoformat(time).replace(tzinfo=UTC) for time in own[:2]) for own in self.state["windows"]
        )
        for first, last in [*done, (end, end)]:
            if start < min(first, end):
                yield start, min(first, end)
            start = max(start, last)

    def events(self, start: datetime, end: datetime) -> int:
        """Returns how many were fetched. Time that has not come yet is left for a later call."""
        count = 0
        length = _LONGEST
        end = min(end, datetime.now(UTC)).replace(microsecond=0)
        for first, last in list(self._missing(start.replace(microsecond=0), end)):
            while first < last:
                until = min(first + length, last)
                try:
                    count += self._window(first, until)
                except TooLarge as error:
                    if until - first <= _SHORTEST:
                        raise RelocateError(f"even a minute from {_stamp(first)} is too much: {error}") from None
                    length = timedelta(seconds=(until - first).total_seconds() // 2)
                    continue
                first = until
                length = min(timedelta(seconds=round(1.25 * length.total_seconds())), _LONGEST)
        return count

    def _window(self, first: datetime, last: datetime) -> int:
        period = {"starttime": _stamp(first), "endtime": _stamp(last)}
        replies = [self._search({**period, **region}, last - first > _SHORTEST) for region in self.regions]
        files = []
        stations = set(map(tuple, self.state["stations"]))
        for number, (content, found) in enumerate(replies):
            if found.stations:
                files.append(f"events/{first:%Y%m%dT%H%M%S}{'-east' * number}.xml.gz")
                self._keep(files[-1], content)
                stations |= found.stations
                continue
            for event_id in found.event_ids:
                name = f"events/event-{digest(event_id)}.xml.gz"
                if (event := Events.of(self._kept(name)) or self._event(event_id, name)) is not None:
                    files.append(name)
                    stations |= event.stations
                    self.state["one_by_one"] |= bool(event.stations)
        self.state["windows"].append([_stamp(first), _stamp(last), *files])
        self.state["stations"] = sorted(stations)
        self._save()
        count = sum(len(found.event_ids) for _, found in replies)
        log.info("%s to %s: %d events", _stamp(first), _stamp(last), count)
        return count

    def _search(self, search: Mapping[str, object], divisible: bool) -> tuple[bytes, Events]:
        """With the arrivals, unless the service is known to give none for a whole window."""
        ask = partial(self.service.query, is_whole=is_quakeml, divisible=divisible)
        try:
            content = ask(search if self.state["one_by_one"] else {**search, **_IN_FULL})
        except Refused:
            if self.state["one_by_one"]:
                raise
            content = ask(search)
            self.state["one_by_one"] = True
        found = Events.of(content or b"") or Events()
        if len(found.event_ids) >= _SUSPICIOUS_COUNT:
            raise TooLarge(f"{len(found.event_ids)} events")
        return content or b"", found

    def _event(self, event_id: str, name: str) -> Events | None:
        try:
            try:
                content = self.service.query({"eventid": event_id, **_IN_FULL}, is_quakeml)
            except Refused:  # the USGS gives an event's arrivals unasked, and refuses to be asked
                content = self.service.query({"eventid": event_id}, is_quakeml)
        except TooLarge as error:
            raise RelocateError(f"the service does not give the event {event_id}: {error}") from None
        if content is None or (found := Events.of(content)) is None:
            log.warning("the service lists the event %s, and then does not give it", event_id)
            return None
        if not found.stations:
            log.warning("the service has no picks of the event %s", event_id)
        self._keep(name, content)
        return found

    def stations(self, service: Service) -> int:
        """Ask for the stations that the folder lacks, unless this service lacks them too. Returns how many."""
        lacking = self.state["lacking"].setdefault(service.url, [])
        known = set(lacking)
        for path in self.folder.glob("stations/*.xml.gz"):
            known |= station_codes(self._kept(f"stations/{path.name}")) or set()
        codes = sorted({code for _, code in self.state["stations"] if re.fullmatch(r"[\w-]+", code)} - known)
        done = 0
        at_once = _STATIONS_AT_ONCE
        while own := codes[done : done + at_once]:
            try:
                asked = {"station": ",".join(own), "level": "channel"}
                content = service.query(asked, is_stationxml, divisible=len(own) > 1)
            except (Refused, TooLarge) as error:
                if isinstance(error, TooLarge) and len(own) > 1:
                    at_once = len(own) // 2
                    continue
                message = "%d stations were not fetched: %s. Name --station-service, or give the run --stations"
                log.warning(message, len(codes) - done, error)
                break
            found = station_codes(content or b"") or set()
            if content and found:
                self._keep(f"stations/{digest(own)}.xml.gz", content)
            lacking += sorted(set(own) - found)
            self._save()
            done += len(own)
        return done
