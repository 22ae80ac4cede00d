"""Tables with named columns: Parquet, and CSV as spreadsheets save it, with any usual delimiter and title rows."""

from __future__ import annotations

import csv
import logging
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from relocate.errors import RelocateError
from relocate.formats.plumbing import local, parquet
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.blocks import Result, converted
from relocate.formats.plumbing.columns import UNIT_NAMES, plain, spellings
from relocate.formats.plumbing.fields import Fields, trimmed
from relocate.formats.plumbing.lines import Lines, matches
from relocate.formats.plumbing.source import Source, Spelling

_DELIMITERS = ",;\t|"
_TITLE_LINES = 100
_CELL_LINES = 20

_TIME_PARTS = ("year", "month", "day", "hour", "minute", "second")
_DEEPEST_KM = 1000
_HEIGHTS = ("elevation_m", "depth_km")


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    cells: tuple[str, ...]
    #: The user's names for columns, each with ours.
    renamed: tuple[tuple[str, str], ...] = ()
    #: The plain cells of the next line, if that is a row of units.
    units: tuple[str, ...] = ()
    #: Whether the settings say where a grid lies.
    has_grid: bool = False
    #: Whether quotes group a cell's text.
    quoted: bool = True

    @cached_property
    def names(self) -> list[str]:
        """The plain name of each column. One that the user has renamed takes its new name from any other."""
        ours = {plain(theirs): plain(name) for theirs, name in self.renamed}
        cells = [plain(cell) for cell in self.cells]
        taken = {ours[cell] for cell in cells if cell in ours}
        whole = (
            cell if unit in cell else cell + unit
            for cell, unit in zip(cells, chain(self.units, repeat("")), strict=False)
        )
        return [ours.get(cell, "" if name in taken else name) for cell, name in zip(cells, whole, strict=True)]

    def places(self, name: str) -> list[int]:
        """Where the column is, under the best name that it has here."""
        known = spellings(name)
        chosen = {plain(ours) for _, ours in self.renamed}
        present = [cell for cell in self.names if cell in known]
        best = min(present, key=lambda cell: (cell not in chosen, list(known).index(cell)), default=None)
        if name == "station" and best == "id" and self._id_is_of_events():
            return []
        return [place for place, cell in enumerate(self.names) if cell == best]

    def _id_is_of_events(self) -> bool:
        if self.names[self.places("event_id")[0]] != "id":
            return False
        return self.has("time") or self.has("magnitude") or (self.has("depth_km") and not self.has("elevation_m"))

    def has(self, *names: str) -> bool:
        return all(self.places(name) or self._has_parts_of(name) for name in names)

    def _has_parts_of(self, name: str) -> bool:
        if name == "time":
            return self.has(*_TIME_PARTS)
        if name in ("elevation_m", "depth_km"):
            return bool(self.places("z_m")) and self.is_local
        return name in ("latitude", "longitude") and self.is_local

    @cached_property
    def is_local(self) -> bool:
        """Associators write x and y in km on a grid of their own, so those count only if the settings place it."""
        x, y = self.places("x_m"), self.places("y_m")
        if not x or not y or self.places("latitude"):
            return False
        return self.has_grid or spellings("x_m")[self.names[x[0]]] == 1


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _candidates(source: Source) -> Iterator[Header]:
    renamed = source.spelling.columns if source.spelling else ()
    has_grid = bool(source.spelling and source.spelling.grid.is_placed)
    if source.is_parquet:
        yield Header(0, "", parquet.column_names(source), renamed, has_grid=has_grid)
        return
    for number, line in enumerate(source.head[:_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            if delimiter in line:
                below = tuple(
                    plain(cell) for after in source.head[number : number + 1] for cell in _cells(after, delimiter)
                )
                units = below if any(below) and UNIT_NAMES.issuperset(filter(None, below)) else ()
                yield Header(
                    number,
                    delimiter,
                    tuple(_cells(line, delimiter)),
                    renamed,
                    units,
                    has_grid,
                    not _is_fdsn(line, delimiter),
                )


def _is_fdsn(line: str, delimiter: str) -> bool:
    """The text of the FDSN's services knows no quoting."""
    return delimiter == "|" and line.startswith("#")


def find_header(source: Source, required: Collection[str]) -> Header | None:
    """The first line that names all of the required columns."""
    return next((header for header in _candidates(source) if header.has(*required)), None)


def nearest_header(source: Source, required: Collection[str]) -> tuple[Header | None, list[str]]:
    """The line that names the most of the required columns, and the columns that it lacks."""
    if whole := find_header(source, required):
        return whole, []
    options = [(header, [name for name in required if not header.has(name)]) for header in _candidates(source)]
    return min([(None, list(required)), *options], key=lambda option: len(option[1]))


def require_header(source: Source, required: Collection[str]) -> Header:
    header, missing = nearest_header(source, required)
    if header is None or missing:
        raise RelocateError(
            f"{source.name}, line {header.line or 1 if header else 1}: no column {', '.join(missing)}. "
            f"Expected a CSV with the columns {', '.join(required)}; ingest.columns gives other names"
        )
    return header


def rows(
    source: Source, required: Collection[str], optional: Collection[str] = (), *, own_columns: bool = True
) -> Iterator[Fields]:
    """The rows under the header, a block at a time. Rows with the wrong number of cells are rejected.

    If the file's author chose its columns (`own_columns`), a note names those that are ignored.
    """
    for fields in converted_rows(source, lambda fields: fields, required, optional, own_columns=own_columns):
        fields.source = source
        yield fields


def converted_rows(
    source: Source,
    convert: Callable[[Fields], Result],
    required: Collection[str],
    optional: Collection[str] = (),
    *,
    own_columns: bool = True,
) -> Iterator[Result]:
    """`convert` of each block of `rows`, on the source's threads."""
    header = require_header(source, required)
    names = [*required, *optional]
    places = {}
    if "time" in names:
        names += ["date"] if header.places("time") else _TIME_PARTS if header.has("time") else []
    on_grid = "latitude" in names and header.is_local
    if on_grid and _goes_by_z(header, names):
        names = [*(name for name in names if name not in _HEIGHTS), *local.AXES]
    elif on_grid:
        names += local.AXES[:2]
    for name in names:
        found = header.places(name)
        if len(found) > 1:
            raise RelocateError(f"{source.name}, line {header.line}: there are {len(found)} columns for {name}")
        if found:
            places[name] = found[0]
    if own_columns:
        _refuse_lost_heights(source, header, [*required, *optional], places)
        _note_ignored(source, header, names, places)
    scales = {name: scale for name, place in places.items() if (scale := spellings(name)[header.names[place]])}
    titles = {name: header.cells[place] for name, place in places.items()}

    def convert_block(own: Source, block: Lines | Fields) -> Result:
        fields = block if isinstance(block, Fields) else _fields(own, block, header, places)
        columns = fields.columns
        fields.source = own
        fields.scales = dict(scales)
        fields.titles = titles
        if on_grid:
            local.add_geographic(fields, (*required, *optional))
        _refuse_metres(fields, header)
        if "second" in columns:
            parts = [pc.replace_substring_regex(columns[name], r"[.,]0+$", "") for name in _TIME_PARTS]
            date = pc.binary_join_element_wise(*parts[:3], "-")
            clock = pc.binary_join_element_wise(*parts[3:], ":")
            columns["time"] = pc.binary_join_element_wise(date, clock, " ")
        if "date" in columns and "time" in columns:
            dated = pc.binary_join_element_wise(columns["date"], columns["time"], " ")
            columns["time"] = pc.if_else(matches(columns["time"], r"^\d\d?:"), dated, columns["time"])
        return convert(fields)

    blocks: Iterator[Lines | Fields] = parquet.rows(source, titles) if source.is_parquet else source.blocks()
    yield from converted(source, convert_block, blocks)


def _goes_by_z(header: Header, names: Collection[str]) -> bool:
    """z points up. But the associators' `z_km` is a depth, so it yields to any other reading of the table's heights."""
    z = [header.names[place] for place in header.places("z_m")]
    return bool(z) and not (z == ["zkm"] and any(header.places(name) for name in _HEIGHTS if name in names))


def _refuse_lost_heights(source: Source, header: Header, wanted: Collection[str], places: dict[str, int]) -> None:
    """Without a column that is plainly their height or depth, stations and events would stand at sea level."""
    if "z_m" in places or any(name in places for name in _HEIGHTS):
        return
    for name in (name for name in _HEIGHTS if name in wanted):
        for place, cell in enumerate(header.cells):
            stem = plain(re.split(r"[(\[]", cell)[0])
            is_height = stem == "z" or stem in spellings("z_m") or stem in spellings(name)
            if is_height and place not in places.values():
                raise RelocateError(
                    f"{source.name}, line {header.line or 1}: the unit or the direction of the column {cell} is not "
                    f"known. Name it as {name} is named, in the file or in ingest.columns"
                )


def _note_ignored(source: Source, header: Header, names: Collection[str], places: dict[str, int]) -> None:
    """It is a warning if a column looks like one that is wanted, in a unit that is not known."""
    ignored = [cell for place, cell in enumerate(header.cells) if cell and place not in places.values()]
    stems = {plain(re.split(r"[(\[]", cell)[0]) for cell in ignored}
    missed = any(stems & spellings(name).keys() for name in names if name not in places)
    if ignored:
        message = f"ignored the columns {', '.join(ignored)}. To use one, give it our name in ingest.columns"
        source.note(message, logging.WARNING if missed else logging.INFO)


def _refuse_metres(fields: Fields, header: Header) -> None:
    """Rejecting only the depths that are too large would leave the shallow ones, misread."""
    if "depth_km" in fields.columns and "depth_km" not in fields.scales:
        depths = Fields(fields.source, fields.lines, {"depth": fields.columns["depth_km"]}).number("depth")
        if (depths > _DEEPEST_KM).sum() > max(1, len(depths) / 4):
            raise RelocateError(
                f"{fields.source.name}, line {header.line}: the column {fields.titles['depth_km']} reaches "
                f"{np.nanmax(depths):g}, too deep for km. If it is in metres, name it depth_m, or set ingest.columns"
            )


def _fields(source: Source, block: Lines, header: Header, places: dict[str, int]) -> Fields:
    lines, cells = _split(source, _data_lines(source, block, header), header)
    columns = {name: trimmed(cells.column(place).combine_chunks()) for name, place in places.items()}
    for name in columns.keys() & {"event_id", "event_id_1", "event_id_2"}:
        if pc.all(pc.ends_with(columns[name], ".0")).as_py():  # whole numbers that a program turned into floats
            columns[name] = pc.replace_substring_regex(columns[name], r"^(-?\d+)\.0$", r"\1")
    decimal_comma = header.delimiter == ";" and bool(lines.matching(r"\d,\d").any())
    fields = Fields(source, lines, columns, decimal_comma)
    if source.ends_mid_line and places.get("time") == len(header.cells) - 1 and len(lines) > 3:
        # A time that has lost digits is still a time. It shows only beside others that are all of one width.
        *others, last = pc.binary_length(columns["time"][-20:]).fill_null(0).to_pylist()
        if len(set(others)) == 1 and last < others[0]:
            fields.refuse_cut()
    return fields


def read_strictly(
    path: Path,
    convert: Callable[[Fields], pa.Table],
    required: Collection[str],
    optional: Collection[str] = (),
    spelling: Spelling | None = None,
) -> pa.Table:
    """A whole table, of which every line must be good."""
    found = sources(path, True, spelling, lambda sheet: find_header(sheet, required) is not None)
    table = pa.concat_tables(convert(fields) for source in found for fields in rows(source, required, optional))
    if not len(table):
        raise RelocateError(f"{path}: has a header but no rows")
    return table


def refuse_repeats(path: Path, table: pa.Table, *names: str) -> None:
    """Raise if two lines have the same values in the named columns. Rows with a null there are passed over."""
    keys = table.select([*names, "line"]).drop_null().to_pandas()
    repeats = keys[keys.duplicated(list(names))]
    if len(repeats):
        values = ", ".join(f"{name} {repeats[name].iloc[0]}" for name in names)
        raise RelocateError(f"{path}, line {repeats.line.iloc[0]}: {values} is listed twice")


def _data_lines(source: Source, block: Lines, header: Header) -> Lines:
    """Without titles, blank rows, rules of dashes, comments, and repeats of the header where files were joined."""
    delimiter = re.escape(header.delimiter).replace("\\\t", r"\t")
    repeats = pc.equal(block.text, source.head[header.line - 1]).to_numpy(zero_copy_only=False)
    idle = block.matching(rf'^[-\s"{delimiter}]*$|^```|^#(\s|[^{delimiter}]*$)')
    lines = block[(block.numbers > header.line + bool(header.units)) & ~idle & ~repeats]
    if not pc.any(pc.match_substring(lines.text, '"')).as_py():
        return lines
    if not header.quoted:
        return Lines(lines.numbers, pc.replace_substring(lines.text, '"', "'"))
    lines = Lines(lines.numbers, pc.replace_substring_regex(lines.text, f'(^|{delimiter}) +"', r'\1"'))
    cell = f'(?:"(?:[^"]|"")*"(?:[^"{delimiter}][^{delimiter}]*)?|[^"{delimiter}][^{delimiter}]*|)'
    return _close_quotes(source, lines, header, f'^(?:{cell}{delimiter})*"(?:[^"]|"")*$')


def _close_quotes(source: Source, lines: Lines, header: Header, open_pattern: str) -> Lines:
    """Join the lines of a cell that holds line breaks. A quote that never closes costs only its own line."""
    opened = np.flatnonzero(lines.matching(open_pattern))
    if not len(opened):
        return lines
    text = lines.text.to_pylist()
    keep = np.ones(len(lines), bool)
    for row in opened.tolist():
        if not keep[row]:
            continue
        end = next((end for end in range(row + 1, min(row + _CELL_LINES, len(text))) if text[end].count('"') % 2), row)
        joined = " ".join(text[row : end + 1])
        swallows_rows = any(len(_cells(line, header.delimiter)) == len(header.cells) for line in text[row + 1 : end])
        whole = len(_cells(joined, header.delimiter)) == len(header.cells)
        if whole and not swallows_rows and not matches(pa.array([joined]), open_pattern)[0]:
            text[row] = joined
            keep[row + 1 : end + 1] = False
        else:
            source.reject(lines.numbers[row], "a quote is never closed", text[row])
            keep[row] = False
    return Lines(lines.numbers, pa.array(text, pa.string()))[keep]


def _split(source: Source, lines: Lines, header: Header) -> tuple[Lines, pa.Table]:
    """The lines that fit the header, and their cells as text. Empty cells may be added or missing past its end."""
    width = max(place for place, cell in enumerate(header.cells, 1) if cell)
    cells, misfits = _parse(lines, header.delimiter, len(header.cells))
    if not misfits:
        return lines, cells
    text = lines.text.to_pylist()
    keep = np.ones(len(lines), bool)
    for row in misfits:
        found = _cells(text[row], header.delimiter)
        if len(found) >= width and not any(found[width:]):
            padded = found[:width] + [""] * (len(header.cells) - width)
            text[row] = header.delimiter.join('"' + cell.replace('"', '""') + '"' for cell in padded)
        else:
            source.reject(lines.numbers[row], f"has {len(found)} fields, and the header has {width}", text[row])
            keep[row] = False
    lines = Lines(lines.numbers, pa.array(text, pa.string()))[keep]
    return lines, _parse(lines, header.delimiter, len(header.cells))[0]


def _parse(lines: Lines, delimiter: str, width: int) -> tuple[pa.Table, list[int]]:
    schema = pa.schema([(str(place), pa.string()) for place in range(width)])
    misfits: list[int] = []
    if not len(lines):
        return schema.empty_table(), misfits

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        misfits.append(row.number - 1)
        return "skip"

    data = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines.text), "\n")[0].as_buffer()
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=data.size + 1),
        pyarrow.csv.ParseOptions(delimiter=delimiter, invalid_row_handler=set_aside),
        pyarrow.csv.ConvertOptions(column_types=schema, strings_can_be_null=False),
    )
    return table, misfits
