"""Every setting, validated. A test keeps `docs/settings.md` in step with the descriptions here."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from relocate.errors import RelocateError

Method = Literal["single", "master", "jhd", "dd"]
Solver = Literal["geiger", "newton", "grid", "anneal", "j0", "yzx"]


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _comma_separated(value: object) -> object:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else _listed(value)


def _station_groups(value: object) -> object:
    given: Any = _comma_separated(value)
    groups = [group.split() if isinstance(group, str) else group for group in given]
    if len(groups) == 1 or any(isinstance(group, list | tuple) and len(group) < 3 for group in groups):
        raise ValueError("give two groups or more, each of three stations or more")
    return groups


def _name_or_file(model: str) -> str:
    return str(Path(model).absolute()) if Path(model).is_file() or (Path(model) / "model.json").is_file() else model


File = Annotated[Path, AfterValidator(lambda path: path.expanduser().resolve())]
Files = Annotated[tuple[File, ...], BeforeValidator(_listed)]


def _utc(value: object) -> object:
    """A date is its midnight, and a time without a zone is UTC."""
    if value is None:
        return None
    try:
        time = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value))
    except ValueError:
        raise ValueError("write a date or a time, such as 2008-02-22 or 2008-02-22T14:16:00") from None
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _numbers(meaning: str) -> BeforeValidator:
    """Reads as many numbers as `meaning` names, and lets a setting be unset."""

    def split(value: object) -> object:
        items = _comma_separated(value)
        if items and isinstance(items, list | tuple) and len(items) != len(meaning.split(",")):
            raise ValueError(f"give {meaning}")
        return items or None

    return BeforeValidator(split)


Time = Annotated[datetime | None, BeforeValidator(_utc)]
Names = Annotated[tuple[str, ...], BeforeValidator(_comma_separated)]
Positive = Annotated[float, Field(gt=0)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]
Box = Annotated[tuple[Longitude, Longitude, Latitude, Latitude] | None, _numbers("west, east, south, north")]
Place = Annotated[tuple[Latitude, Longitude] | None, _numbers("latitude, longitude")]
Anchor = Annotated[tuple[Latitude, Longitude, float, float] | None, _numbers("latitude, longitude, x_m, y_m")]
Circle = Annotated[
    tuple[Latitude, Longitude, Annotated[float, Field(gt=0)]] | None, _numbers("latitude, longitude, radius in km")
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Ingest(Section):
    strict: bool = Field(False, description="Fail if any line is rejected")
    encoding: str | None = Field(None, description="Text encoding of files without a byte-order mark; unset: detected")
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="How to read dates such as 01/02/2024")
    merge_events: bool = Field(False, description="Merge the records of one earthquake that have different ids")
    columns: dict[str, str] = Field({}, description="Your tables' column names, each with the name that we know it by")
    crs: str | None = Field(None, description="The projection of tables in `x_m, y_m`, such as `EPSG:32611`")
    anchor: Anchor = Field(None, description="Or one point of a local grid, as `latitude, longitude, x_m, y_m`")
    partition_picks: int = Field(100_000, ge=1, description="Picks in one partition, the unit of work and of memory")


class Selection(Section):
    start: Time = Field(None, description="Select the events from this date or time on, in UTC")
    end: Time = Field(None, description="Select the events before this date or time")
    box: Box = Field(None, description="Select the events within `west, east, south, north`, in degrees")
    circle: Circle = Field(None, description="Select the events within `latitude, longitude, radius in km`")
    polygon: File | None = Field(None, description="Select the events within the polygons of this file")
    min_depth_km: float | None = Field(None, description="Select the events at this depth or deeper")
    max_depth_km: float | None = Field(None, description="Select the events at this depth or shallower")
    min_magnitude: float | None = Field(None, description="Select the events of this magnitude or more")
    max_magnitude: float | None = Field(None, description="Select the events of this magnitude or less")
    events: Names = Field((), description="Select the events with these ids")
    events_file: File | None = Field(None, description="Select the events whose ids this file lists")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError("end must be after start")
        if self.box and self.box[2] > self.box[3]:
            raise ValueError("box is west, east, south, north, and its south lies north of its north")
        for name in ("depth_km", "magnitude"):
            low = getattr(self, f"min_{name}")
            high = getattr(self, f"max_{name}")
            if low is not None and high is not None and low > high:
                raise ValueError(f"min_{name} is larger than max_{name}")
        return self


class ExportSelection(Selection):
    """What `relocate export --select` takes. `docs/editing.md` describes it."""

    max_smaj_km: float | None = None
    max_depth_error_km: float | None = None
    max_gap_deg: float | None = None
    max_rms_s: float | None = None
    min_stations: int | None = None
    min_new_magnitude: float | None = None
    max_new_magnitude: float | None = None
    located: bool | None = None
    relocated: bool | None = None
    with_flags: Names = ()
    without_flags: Names = ()

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate({key.removeprefix("select."): value for key, value in values.items()})
        except ValidationError as error:
            problems = ({**problem, "loc": ("select", *problem["loc"])} for problem in error.errors())
            raise RelocateError("; ".join(map(_explain, problems))) from None


class TravelTime(Section):
    crust: File | None = Field(None, description="A layered model that replaces the crust of the spherical `model`")
    vp_vs: float | None = Field(
        None, gt=1, lt=10, description="Take a layered model's S velocities from this Vp/Vs ratio"
    )
    s_model: File | None = Field(None, description="Take its S velocities from this file, as with Hypoinverse")
    nodes: bool = Field(False, description="Let velocities vary linearly between the rows of a model table")
    grid_origin: Place = Field(None, description="The `latitude, longitude` of a 3-D model whose file states none")
    grid_rotation_deg: float = Field(
        0,
        description="The turn of that model's y axis from north: anticlockwise, but clockwise for hypoDD and tomoDD",
    )
    grid_convention: Literal["simul", "hypodd", "tomodd"] | None = Field(
        None, description="Whose axes and angle that model has: `simul`, `hypodd` or `tomodd`"
    )
    water_depth_km: float = Field(0, ge=0, le=11, description="Depth of the sea above the sources; enables pwP")
    ellipticity: bool = Field(True, description="Correct spherical models for the Earth's ellipticity")


class Data(Section):
    phases: Annotated[tuple[str, ...], BeforeValidator(_comma_separated)] = Field(
        (), description="Use only these IASPEI phases; empty for all"
    )
    backazimuths: bool = Field(True, description="Use back azimuths")
    slownesses: bool = Field(True, description="Use slownesses")
    differences: bool = Field(False, description="Use differences such as S-P, which need no correct clock")
    flagged: bool = Field(False, description="Also use the readings that the bulletin flags as bad")


class Errors(Section):
    p_pick_s: float = Field(0.25, gt=0, description="Default picking error of a distant P; it is smaller nearby")
    s_pick_s: float = Field(1.0, gt=0, description="The same for S and later phases")
    backazimuth_deg: float = Field(15, gt=0, description="Default error of a back azimuth")
    slowness_s_deg: float = Field(2.5, gt=0, description="Default error of a slowness")
    model_scale: float = Field(1, ge=0, description="Multiplies the assumed model error; 0 leaves picking errors only")
    weighting: Literal["student", "bisquare", "none"] = Field("student", description="How large residuals lose weight")
    near_km: float | None = Field(None, ge=0, description="Distance weighting: full weight up to this distance")
    far_km: float | None = Field(None, gt=0, description="Distance weighting: no weight beyond this distance")

    @model_validator(mode="after")
    def _distance_weights(self) -> Self:
        if (self.near_km is None) != (self.far_km is None) or (self.far_km and (self.near_km or 0) >= self.far_km):
            raise ValueError("give both near_km and far_km, with near_km the smaller")
        return self


class Depth(Section):
    fixed_km: float | None = Field(None, ge=-9, le=700, description="Hold all depths here (`--fix-depth`)")
    prior_km: float | None = Field(
        None, ge=-9, le=700, description="Centre of the depth prior; unset: 10 km, or a reported depth beyond 40 km"
    )
    prior_width_km: float = Field(10, gt=0, description="Width of the prior, to which a tenth of its centre is added")
    min_km: float | None = Field(
        None, ge=-9, le=100, description="The shallowest depth allowed, negative above sea level; unset: the ground"
    )


class Uncertainty(Section):
    scaling: Literal["jordan-sverdrup", "chi-square", "flinn"] = Field(
        "jordan-sverdrup", description="How far the misfit rescales a single event's stated errors"
    )
    monte_carlo: int = Field(0, ge=0, description="Relocate every event this many times for `montecarlo/errors`")
    bootstrap: int = Field(0, ge=0, description="Take JHD's relative errors from this many resamplings; 0: covariance")


class Search(Section):
    grid_norm: Literal["l1", "l2"] = Field("l1", description="The norm that the `grid` solver minimises")
    anneal_norm: float = Field(1.25, ge=1, le=2, description="The p of the Lp norm that the `anneal` solver minimises")
    scope: Literal["global", "local"] = Field(
        "global", description="Where `grid` and `anneal` search; `local` keeps near Geiger's solution, with its errors"
    )
    subnetworks: Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_station_groups)] = Field(
        (), description="The groups of stations for `j0` and `yzx`, as in `[A B C, D E F]`; empty: searched for"
    )


class Clusters(Section):
    membership: File | None = Field(None, description="A CSV of `event_id, cluster_id` to use in place of the search")
    max_radius_km: float | None = Field(
        None, gt=0, description="Split wider clusters; unset: a quarter of the typical station distance, 10 to 100"
    )
    link_km: float | None = Field(None, gt=0, description="Join events this close; unset: half the largest radius")
    min_shared_stations: int = Field(
        4, ge=1, description="Stations that two events must share to be joined; one fewer will do with as many readings"
    )
    min_events: int = Field(3, ge=2, description="The smallest cluster")


class Joint(Section):
    max_iterations: int = Field(40, ge=1, description="The most iterations for one cluster")
    reported_position: bool | None = Field(
        None,
        description="True holds a region where the bulletin has it, and false ignores that; unset: it is evidence",
    )
    smooth_terms: bool = Field(
        True, description="Let corrections vary with the source's position; false solves each cluster by itself"
    )
    earth: Literal["terms", "1d", "3d"] = Field(
        "3d",
        description="The most that `jhd` and `dd` may learn: station `terms` alone, or `1d` or `3d` velocities too",
    )
    max_events: int = Field(
        3000,
        ge=2,
        description="The most events of a region to invert together; of readings, eight times that or 24,000",
    )


class DoubleDifference(Section):
    neighbours: int = Field(20, ge=1, description="Events that each event is paired with for catalog differences")
    min_links: int = Field(6, ge=1, description="Station-phases that a pair must share for catalog differences")
    catalog: bool = Field(True, description="Use catalog differences; false leaves the measured ones alone")
    max_iterations: int = Field(30, ge=1, description="The most iterations for one cluster")


class Correlate(Section):
    neighbours: int = Field(20, ge=1, description="Events whose waveforms each event is correlated with")
    min_cc: float = Field(0.6, gt=0, le=1, description="The lowest correlation coefficient that is kept")
    band_hz: Annotated[tuple[Positive, Positive] | None, _numbers("low, high")] = Field(
        None, description="The filter's corners, as `low, high`; unset: where each station's signal is above its noise"
    )
    window_s: float | None = Field(None, gt=0, description="The length of a window; unset: from the S-P time")
    max_lag_s: float | None = Field(
        None, gt=0, description="The largest shift from the picks; unset: from the S-P time"
    )

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if self.band_hz and self.band_hz[0] >= self.band_hz[1]:
            raise ValueError("band_hz is low, high")
        return self


class Magnitudes(Section):
    amplitudes: Literal["auto", "ground", "wood-anderson"] = Field(
        "auto",
        description="Whether ML's amplitudes are of the `ground` or of a `wood-anderson` trace. "
        "`auto` goes by the bulletin's own magnitudes",
    )
    ml_law: Annotated[tuple[float, float, float] | None, _numbers("a, b, c")] = Field(
        None,
        description="Gives ML as `log10(nm of ground) + a log10(R) + b R + c`, at the hypocentral distance `R` in km",
    )
    station_corrections: Literal["none", "local", "all"] = Field(
        "local", description="Solve for station corrections: `local` for ML and Md, `all` for mb and MS too, or `none`"
    )
    attenuation: bool = Field(False, description="Solve for the region's own attenuation of ML")
    duration: Annotated[tuple[float, float, float] | None, _numbers("a, b, c")] = Field(
        None, description="Gives Md as `a + b log10(duration in s) + c distance in km`"
    )


class Evaluation(Section):
    match_s: float = Field(10, gt=0, description="A reference without a known id matches an event this close in time")
    match_km: float = Field(100, gt=0, description="It must also be this close in distance")
    stability: bool = Field(False, description="Locate again with another model and solver, and flag the stable events")
    split_half: bool = Field(False, description="Run every method on two halves of the stations, and compare them")
    splits: int = Field(3, ge=1, description="How many times the stations are split in two")
    max_median_km: float | None = Field(None, gt=0, description="Fail if a method's median mislocation is larger")
    max_p90_km: float | None = Field(None, gt=0, description="Fail if its 90th percentile is larger")
    min_coverage: float | None = Field(None, ge=0, le=1, description="Fail if its ellipses hold a smaller share")
    max_not_matched: int | None = Field(None, ge=0, description="Fail if more references match no event")


def _profiles(value: object) -> object:
    """Lists of five numbers, from text in which semicolons part the profiles, or from one list or several."""
    lines = value.split(";") if isinstance(value, str) else _listed(value)
    assert isinstance(lines, list | tuple)
    flat = lines and all(not isinstance(item, list | tuple) and "," not in str(item) for item in lines)
    return [lines] if flat else lines


def _distinct_ends(line: tuple[float, ...]) -> tuple[float, ...]:
    if line[0] == line[2] and (line[1] - line[3]) % 360 == 0:
        raise ValueError("the two ends of a profile are the same place")
    return line


Profile = Annotated[
    tuple[Latitude, Longitude, Latitude, Longitude, Annotated[float, Field(gt=0)]],
    _numbers("latitude, longitude, latitude, longitude, half-width in km"),
    AfterValidator(_distinct_ends),
]


class Report(Section):
    profiles: Annotated[tuple[Profile, ...], BeforeValidator(_profiles)] = Field(
        (),
        max_length=26,
        description="Sections to draw, each `latitude, longitude, latitude, longitude, half-width in km`",
    )


class Settings(Section):
    """All that decides a run."""

    inputs: Files = Field((), description="Bulletins, or folders of them")
    out: File | None = Field(None, description="The output folder")
    stations: Files = Field((), description="Station coordinates")
    model: Annotated[str, AfterValidator(_name_or_file)] = Field(
        "ak135", description="`ak135` or another TauP model, a file of a 1-D or 3-D model, or a run's `earth` folder"
    )
    topography: File | None = Field(None, description="The ground and the sea floor: a table, NetCDF or GeoTIFF")
    methods: Annotated[tuple[Method, ...], BeforeValidator(_comma_separated)] = Field(
        ("single", "master", "jhd"),
        min_length=1,
        description="Of `single`, `master`, `jhd` and `dd`. Differential times or waveforms add `dd` to the default",
    )
    reference: File | None = Field(None, description="Ground truth to score against; it never influences a location")
    calibrate: File | None = Field(None, description="Ground truth to tie clusters to; left out of the scores")
    master: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        (), description="Ids of master events, at most one in a cluster"
    )
    solver: Solver = Field("geiger", description="`geiger`, `newton`, `grid`, `anneal`, `j0` or `yzx`")
    differential: Files = Field((), description="Measured differential times: hypoDD's `dt.cc` or `dt.ct`, or a table")
    waveforms: Files = Field((), description="Folders or files of waveforms, to measure differential times from")
    corrections: File | None = Field(None, description="Station corrections of an earlier run, to locate with")
    edits: Files = Field((), description="CSV files of corrections to the bulletin's events and picks")
    append: bool = Field(False, description="Hold the events of the finished run in `out`, and locate only new ones")
    seed: int = Field(0, ge=0, lt=2**31, description="Seed of every random method")
    cores: int | None = Field(None, ge=1, description="Cores to use; unset: all")
    scheduler: str | None = Field(None, description="Address of a `dask.distributed` scheduler to run on")

    ingest: Ingest = Ingest()
    select: Selection = Selection()
    traveltime: TravelTime = TravelTime()
    data: Data = Data()
    errors: Errors = Errors()
    depth: Depth = Depth()
    uncertainty: Uncertainty = Uncertainty()
    search: Search = Search()
    clusters: Clusters = Clusters()
    jhd: Joint = Joint()
    correlate: Correlate = Correlate()
    dd: DoubleDifference = DoubleDifference()
    magnitudes: Magnitudes = Magnitudes()
    evaluation: Evaluation = Evaluation()
    report: Report = Report()

    @model_validator(mode="before")
    @classmethod
    def _dates_in_order(cls, values: Any) -> Any:
        """With `ingest.date_order`, the limits of the selection may be written as the bulletin's dates are."""
        ingest = values.get("ingest")
        select = values.get("select")
        if not isinstance(ingest, dict) or not isinstance(select, dict) or not ingest.get("date_order"):
            return values
        select = dict(select)
        for name in ("start", "end"):
            if written := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(.*)", str(select.get(name))):
                month, day = (written[2], written[1]) if ingest["date_order"] == "dmy" else (written[1], written[2])
                select[name] = f"{written[3]}-{month:0>2}-{day:0>2}{written[4]}"
        return values | {"select": select}

    @model_validator(mode="after")
    def _differences_call_for_dd(self) -> Self:
        if "methods" not in self.model_fields_set and (self.differential or self.waveforms):
            self.__dict__["methods"] = tuple(dict.fromkeys((*self.methods, "dd")))  # they still count as unset
        return self

    def changed(self, changes: Mapping[str, Any]) -> Settings:
        """A copy with the given settings replaced. Keys may be nested or dotted, as in `errors.model_scale`."""
        values = self.model_dump(exclude={"methods"} - self.model_fields_set)
        for key, value in _flatten(changes):
            *sections, name = key.split(".", 2)  # a key of `ingest.columns` may hold dots
            table = values
            for section in sections:
                table = table.setdefault(section, {})
                if not isinstance(table, dict):
                    raise RelocateError(f"setting {key}: there is no such setting")
            table[name] = value
        try:
            return Settings.model_validate(values)
        except ValidationError as error:
            raise RelocateError("; ".join(_explain(problem) for problem in error.errors())) from None

    def named(self, *keys: str) -> dict[str, Any]:
        """The named settings or sections, as plain values."""
        flat = dict(_flatten(self.model_dump(mode="json")))
        return {name: flat[name] for name in within(flat, keys)}

    def differences(self, other: Settings) -> list[str]:
        """The names of the settings that differ."""
        ours, theirs = (own.named(*Settings.model_fields) for own in (self, other))
        return [name for name in ours | theirs if ours.get(name) != theirs.get(name)]

    def to_yaml(self) -> str:
        return yaml.safe_dump(self.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def within(names: Iterable[str], keys: Iterable[str]) -> list[str]:
    """Those of the settings' names that are among the keys, or in a section that is."""
    starts = tuple(f"{key}." for key in keys)
    return [name for name in names if f"{name}.".startswith(starts)]


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _explain(problem: Mapping[str, Any]) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        return f"setting {key}: there is no such setting"
    given = "" if isinstance(problem["input"], Mapping) else f" (given: {problem['input']!r})"
    return f"setting {key}: {problem['msg'].removeprefix('Value error, ')}{given}"
