"""Find each pick's station. `docs/formats.md` states the rules."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from relocate.geodesy import RADIUS_KM, Array, separation_km, unit_vectors
from relocate.sorting import ranges

UNKNOWN_STATION = "unknown station"
OUTSIDE_EPOCHS = "no station coordinates for this date"
AMBIGUOUS_STATION = "ambiguous station code"
#: Entries for one code that lie this close are the same site.
SAME_SITE_KM = 1.0
#: Sensors or epochs of one station that lie farther apart have corrections of their own, under names with this mark.
SAME_SENSOR_KM = 0.05
SITE_MARK = "@"

#: `NC.CCO`, perhaps with a location and a channel after it.
_PREFIXED = r"^(?P<network>[A-Za-z0-9]{1,2})\.(?P<code>[^.]{2,})(?:\..*)?$"
#: `NC_CCO` and `NC_CCO_--`, as NonLinLoc's labels have it. `ST_01` is a code as it stands.
_JOINED = (r"^([A-Za-z0-9]{1,2})_([^_.]{2,})_([^_.]{0,2}(?:_[^_.]*)?)$", r"^([A-Za-z0-9]{2})_([A-Za-z][^_.]{2,4})()$")
#: What the ISC writes for every station of its registry, and what others write for none.
_NO_NETWORK = pa.array(["IR", "--", "??", "?", "-"])
#: How well an entry's name fits a pick's, best first.
_VERBATIM, _SAME_NETWORK, _NETWORK_UNSTATED, _OTHER_NETWORK = range(4)


def names_of(table: pd.DataFrame) -> pd.DataFrame:
    """Each row's `station` as written, its `code` without a prefix, and its `network`, blank if it names none."""
    written = pa.array(table.station.astype("str"), pa.string())
    code, prefix = _parted(written)
    network = pc.ascii_upper(pc.coalesce(prefix, pa.array(table.network.astype("str"), pa.string())))
    network = pc.if_else(pc.is_in(network, _NO_NETWORK), None, network).fill_null("")
    return pa.table({"station": written, "code": code, "network": network}).to_pandas()


def locations_of(table: pd.DataFrame) -> Array:
    """Each row's location code, blank if it has none."""
    if "location" not in table or not table.location.count():
        return np.full(len(table), "", object)
    return table.location.astype("str").fillna("").str.strip("- ").to_numpy(object)


def sensor_positions_km(stations: pd.DataFrame) -> Array:
    heights = stations.reindex(columns=["elevation_m", "depth_m"]).astype(float).fillna(0).to_numpy()
    radius_km = RADIUS_KM + (heights[:, :1] - heights[:, 1:]) / 1000
    return np.asarray(unit_vectors(stations.latitude, stations.longitude) * radius_km)


def _parted(written: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The codes, and the networks that they are prefixed with."""
    dotted = written
    if pc.any(pc.match_substring(written, "_")).as_py():
        for pattern in _JOINED:
            dotted = pc.replace_substring_regex(dotted, pattern, r"\1.\2.\3")
    if not pc.any(pc.match_substring(dotted, ".")).as_py():
        return written, pa.nulls(len(written), pa.string())
    parts = pc.extract_regex(dotted, _PREFIXED)
    return pc.coalesce(pc.struct_field(parts, "code"), written), pc.struct_field(parts, "network")


def match_stations(picks: pd.DataFrame, stations: pd.DataFrame) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
    """For each pick, the position in `stations` of its coordinates and an empty text, or -1 and the reason for none.

    `picks` needs `station`, `network` and `time`, and may have `location`. Of the entries with the pick's code and
    date, the one whose network fits best wins, then the one from the earliest file, then that of the pick's sensor,
    then the one that starts last. If another is as good and lies elsewhere, the code is ambiguous.
    """
    (codes, _), (networks, network_names) = (pd.factorize(picks[name]) for name in ("station", "network"))
    keys = codes * (len(network_names) + 1) + networks + 1
    sensor = None
    if "location" in picks and locations_of(stations).any():
        sensor, sensors = pd.factorize(locations_of(picks))
        keys = keys * len(sensors) + sensor
    name = pd.factorize(keys)[0]
    first_pick = np.flatnonzero(np.diff(np.maximum.accumulate(name), prepend=-1))
    names = names_of(picks[["station", "network"]].iloc[first_pick])
    offers = _offers(names, np.full(len(names), "") if sensor is None else sensors[sensor[first_pick]], stations)
    counts = np.bincount(offers["name"], minlength=len(first_pick))
    pick, offer = _spread(counts, name)

    time, start, end = (column.to_numpy("datetime64[us]") for column in (picks.time, stations.start, stations.end))
    row = offers["row"]
    dated = ~(time[pick] < start[row[offer]]) & ~(time[pick] > end[row[offer]])
    pick = pick[dated]
    offer = offer[dated]
    best = np.diff(pick, prepend=-1) > 0
    found = np.full(len(picks), -1)
    found[pick[best]] = row[offer[best]]

    winner = offer[best][np.cumsum(best) - 1]
    ambiguous = pick[~best][_are_rivals(offers, winner[~best], offer[~best], stations)]
    reason = np.where(found >= 0, 0, 1 + (counts[name] > 0))
    found[ambiguous] = -1
    reason[ambiguous] = 3
    return found, np.array(["", UNKNOWN_STATION, OUTSIDE_EPOCHS, AMBIGUOUS_STATION], dtype=object)[reason]


def _spread(counts: Array, groups: Array) -> tuple[Array, Array]:
    """Pair each item with every member of its group. Members are numbered through the groups, which have `counts`."""
    sizes = counts[groups]
    item = np.repeat(np.arange(len(groups)), sizes)
    return item, ranges(np.cumsum(counts)[groups] - sizes, sizes)


def _offers(names: pd.DataFrame, locations: Array, stations: pd.DataFrame) -> dict[str, Array]:
    """For each `name`, by its position, the `row` of every entry that it could mean, the best first."""
    both = pd.concat([names, names_of(stations)])
    written, code, network = (pd.factorize(both[column])[0] for column in ("station", "code", "network"))
    unstated = (both.network == "").to_numpy()
    prefixed = (both.station != both.code).to_numpy()
    name, place = _spread(np.bincount(code[len(names) :], minlength=len(both)), code[: len(names)])
    row = np.argsort(code[len(names) :], kind="stable")[place]
    entry = len(names) + row
    fit = np.select(
        [
            (written[name] == written[entry]) & prefixed[name],
            unstated[name] | unstated[entry],
            network[name] == network[entry],
        ],
        [_VERBATIM, _NETWORK_UNSTATED, _SAME_NETWORK],
        _OTHER_NETWORK,
    )
    precedence = _file_numbers(stations)[row]
    lateness = ~stations.start.to_numpy("datetime64[us]").astype(np.int64)[row]
    listed = locations_of(stations)[row]
    sensor = np.select([listed == locations[name], listed == ""], [0, 1], 2)
    # Within one file, a pick that names no network means the entry that names none.
    precedence = 2 * precedence + (unstated[name] & ~unstated[entry])
    order = np.lexsort((lateness, sensor, precedence, fit, name))
    # Once a network's own entry is known, another's is a different station, on whatever date.
    order = order[((fit < _OTHER_NETWORK) | ~np.isin(name, name[fit <= _SAME_NETWORK]))[order]]
    offers = {"name": name, "row": row, "fit": fit, "precedence": precedence, "lateness": lateness}
    offers |= {"sensor": sensor, "network": network[entry], "station": written[entry]}
    return {column: values[order] for column, values in offers.items()}


def _file_numbers(stations: pd.DataFrame) -> Array:
    return np.asarray(pd.factorize(stations.file)[0]) if "file" in stations else np.zeros(len(stations))


def _are_rivals(offers: dict[str, Array], winner: Array, other: Array, stations: pd.DataFrame) -> Array:
    """Whether each other offer is as good as its winner, is not an earlier epoch of it, and lies elsewhere."""

    def same(name: str) -> Array:
        return np.asarray(offers[name][winner] == offers[name][other])

    rivals = (
        same("fit") & same("precedence") & same("sensor") & (same("lateness") | ~same("network") | ~same("station"))
    )
    places = unit_vectors(stations.latitude, stations.longitude)[offers["row"]]
    rivals[rivals] = separation_km(places[winner[rivals]], places[other[rivals]]) > SAME_SITE_KM
    return rivals


def site_names(stations: pd.DataFrame) -> pd.Series:
    """What corrections are filed under: the code, prefixed by its network where networks use it in different places.

    A station's later sites and its other sensors are numbered, as `ABC@2`.
    """
    if stations.station.is_unique:
        return stations.station.astype("str")
    names = names_of(stations)
    places = pd.DataFrame(unit_vectors(stations.latitude, stations.longitude))
    apart_km = pd.Series(separation_km(places.to_numpy(), places.groupby(names.station).transform("first").to_numpy()))
    shared = names.groupby("station").network.transform("nunique") > 1
    shared &= apart_km.groupby(names.station).transform("max") > SAME_SITE_KM
    sites = names.station.mask(shared & (names.network != ""), names.network + "." + names.station)
    return _with_site_numbers(sites, stations).set_axis(stations.index)


def _with_site_numbers(sites: pd.Series, stations: pd.DataFrame) -> pd.Series:
    """Only the first file that has a station counts. Its places are numbered in order of time."""
    positions_km = sensor_positions_km(stations)
    numbered = sites.to_numpy(object, copy=True)
    files = _file_numbers(stations)
    starts = stations.start.to_numpy("datetime64[us]").astype(np.int64)
    apart_km = np.linalg.norm(positions_km - pd.DataFrame(positions_km).groupby(sites).transform("first"), axis=1)
    spread = pd.Series(apart_km).groupby(sites).transform("max") > SAME_SENSOR_KM
    for site, rows in sites[spread].groupby(sites).groups.items():
        rows = rows[files[rows] == files[rows].min()].to_numpy()
        places: list[Array] = []
        for row in rows[np.argsort(starts[rows], kind="stable")]:
            near = [np.linalg.norm(positions_km[row] - place) <= SAME_SENSOR_KM for place in places]
            if not any(near):
                places.append(positions_km[row])
            if number := [*near, True].index(True):
                numbered[row] = f"{site}{SITE_MARK}{number + 1}"
    return pd.Series(numbered, dtype="str")


def stations_for(codes: Iterable[str], stations: pd.DataFrame) -> pd.DataFrame:
    """The rows that picks with these codes could match. Matching against them alone gives the same result.

    `precedence` numbers the files of each code, so that a digest of the rows can leave out the files' names.
    """
    wanted = _parted(pa.array(list(codes), pa.string(), from_pandas=True))[0]
    code = _parted(pa.array(stations.station.astype("str"), pa.string()))[0]
    chosen = pc.is_in(code, wanted).to_numpy(zero_copy_only=False)
    rows = stations[chosen].reset_index(drop=True)
    file = pd.Series(_file_numbers(rows))
    return rows.assign(precedence=file.groupby(pd.factorize(code.filter(chosen).to_pandas())[0]).rank(method="dense"))
