"""Fill a folder with a bulletin, one window of time after another, and with the stations that it names."""

from __future__ import annotations

import gzip
import io
import json
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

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


@dataclass
class _Contents:
    """Of a QuakeML document."""

    event_ids: list[str] = field(default_factory=list)
    #: The network and station of each pick.
    stations: set[tuple[str, str]] = field(default_factory=set)

    @classmethod
    def of(cls, content: bytes) -> _Contents | None:
        """None if it is not a whole one."""
        found = cls()
        name = ""
        try:
            for _, element in ElementTree.iterparse(io.BytesIO(content)):
                name = element.tag.rpartition("}")[2]
                if name == "pick":
                    for stream in element.iterfind("{*}waveformID"):
                        found.stations.add((stream.get("networkCode", ""), stream.get("stationCode", "")))
                elif name == "event":
                    found.event_ids.append(_event_id(element.get("publicID", "")))
                    element.clear()
        except ElementTree.ParseError:
            return None
        return found if name == "quakeml" else None


def _event_id(public_id: str) -> str:
    named = re.search(r"(?i)\bev(?:ent)?_?id=([^&;]+)", public_id)
    return named[1] if named else public_id.rpartition("/")[2]


def _is_quakeml(content: bytes) -> bool:
    return _Contents.of(content) is not None


def _stamp(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}"


class Download:
    """The folder remembers what was asked for, and which windows and stations it has."""

    def __init__(self, folder: Path, service: Service, limits: Mapping[str, float]) -> None:
        self.folder = folder
        self.service = service
        self.limits = dict(limits)
        asked = {"service": service.address, **limits}
        self.state: dict[str, Any] = {"asked": asked, "windows": [], "stations": [], "stations_sought": []}
        if (folder / _STATE).exists():
            try:
                self.state = json.loads((folder / _STATE).read_text())
            except ValueError:
                raise RelocateError(f"{folder / _STATE}: is damaged. Remove it to fetch everything again") from None
        if self.state["asked"] != asked:
            raise RelocateError(f"{folder}: holds another search ({self.state['asked']}). Choose another folder")
        self._one_by_one = False

    def _save(self) -> None:
        with atomic(self.folder / _STATE) as draft:
            draft.write_text(json.dumps(self.state))

    def _keep(self, name: str, content: bytes) -> None:
        with atomic(self.folder / name) as draft:
            draft.write_bytes(gzip.compress(content, mtime=0))

    def _missing(self, start: datetime, end: datetime) -> Iterator[tuple[datetime, datetime]]:
        done = sorted(
            tuple(datetime.fromisoformat(time).replace(tzinfo=UTC) for time in own) for own in self.state["windows"]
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
        search = {"starttime": _stamp(first), "endtime": _stamp(last), **self.limits}
        content = self._search(search)
        found = _Contents.of(content) if content else _Contents()
        assert found
        if len(found.event_ids) >= _SUSPICIOUS_COUNT:
            raise TooLarge(f"{len(found.event_ids)} events")
        name = f"events/{first:%Y%m%dT%H%M%S}"
        if content and found.stations:
            self._keep(f"{name}.xml.gz", content)
        else:
            for event_id in found.event_ids:
                found.stations |= self._event(event_id)
        self.state["windows"].append([_stamp(first), _stamp(last)])
        self.state["stations"] = sorted({*map(tuple, self.state["stations"]), *found.stations})
        self._save()
        log.info("%s to %s: %d events", _stamp(first), _stamp(last), len(found.event_ids))
        return len(found.event_ids)

    def _search(self, search: Mapping[str, object]) -> bytes | None:
        """With the arrivals, unless the service has refused to give them for a whole window."""
        if not self._one_by_one:
            try:
                return self.service.query("event", {**search, **_IN_FULL}, _is_quakeml)
            except Refused:
                self._one_by_one = True
        return self.service.query("event", search, _is_quakeml)

    def _event(self, event_id: str) -> set[tuple[str, str]]:
        path = self.folder / "events" / f"event-{digest(event_id)}.xml.gz"
        content: bytes | None
        if path.exists():
            content = gzip.decompress(path.read_bytes())
        else:
            try:
                content = self.service.query("event", {"eventid": event_id, **_IN_FULL}, _is_quakeml)
            except Refused:  # the USGS gives an event's arrivals unasked, and refuses to be asked
                content = self.service.query("event", {"eventid": event_id}, _is_quakeml)
            except TooLarge as error:
                raise RelocateError(f"the service does not give the event {event_id}: {error}") from None
        if content is None or (found := _Contents.of(content)) is None:
            log.warning("the service lists the event %s, and then does not give it", event_id)
            return set()
        if not found.stations:
            log.warning("the service has no picks of the event %s", event_id)
        self._keep(f"events/{path.name}", content)
        return found.stations

    def stations(self, service: Service) -> int:
        """Fetch the channels of the stations that have not been sought yet. Returns how many those were."""
        sought = set(self.state["stations_sought"])
        codes = sorted({code for _, code in self.state["stations"] if re.fullmatch(r"[\w-]+", code)} - sought)
        for at in range(0, len(codes), _STATIONS_AT_ONCE):
            own = codes[at : at + _STATIONS_AT_ONCE]
            try:
                content = service.query("station", {"station": ",".join(own), "level": "channel"}, _is_stationxml)
            except (Refused, TooLarge) as error:
                log.warning("no stations were fetched: %s. Name --station-service, or give the run --stations", error)
                return at
            if content:
                self._keep(f"stations/{digest(own)}.xml.gz", content)
            self.state["stations_sought"] += own
            self._save()
        return len(codes)


def _is_stationxml(content: bytes) -> bool:
    """The service's text would be shorter, but nothing shows where it has been cut off."""
    try:
        return ElementTree.fromstring(content).tag.endswith("FDSNStationXML")
    except ElementTree.ParseError:
        return False
