"""What the punched-card formats share: implied decimal points, degrees and minutes, short years, quality codes."""

from __future__ import annotations

import numpy as np

from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import matches

#: A year of two digits lies in the hundred years that start with this one.
FIRST_YEAR = 1960
#: The first of HYPO71's quality codes, which start at 0, that gives a reading no weight.
UNUSED_CODE = 4
#: Its code for a station whose clock is wrong, so that only S minus P counts.
DIFFERENCE_CODE = 9


def implied(fields: Fields, name: str, decimals: int, required: bool = False) -> np.ndarray:
    """A number in Fortran's F format: without a point, its last digits are decimals."""
    values = fields.number(name, required)
    return np.where(matches(fields.text(name), "[.,]"), values, values / 10**decimals)


def full_year(year: np.ndarray) -> np.ndarray:
    return np.where((year >= 0) & (year < 100), FIRST_YEAR + (year - FIRST_YEAR) % 100, year)


def weight_of_code(code: np.ndarray) -> np.ndarray:
    """Codes 0 to 4 mean 1, 0.75, 0.5, 0.25 and 0. A blank is code 0."""
    return np.clip(1 - np.nan_to_num(code) / UNUSED_CODE, 0, 1)


def position(fields: Fields, decimals: int, required: bool = True, blank_is_west: bool = True) -> dict[str, np.ndarray]:
    """From `latitude_degrees`, `latitude_minutes`, `latitude_side` and the like. A blank latitude is north."""
    found = {}
    for name, limit, sides, negative in (("latitude", 90, "NS", "(?i)S"), ("longitude", 180, "EW", "(?i)W")):
        degrees = fields.number(f"{name}_degrees")
        minutes = implied(fields, f"{name}_minutes", decimals)
        size = np.nan_to_num(degrees) + np.nan_to_num(minutes) / 60
        absent = np.isnan(degrees) & np.isnan(minutes)
        side = fields.text(f"{name}_side")
        stated = fields.given(f"{name}_side")
        fields.refuse(absent & required, f"{name} is missing")
        fields.refuse_value(stated & ~matches(side, f"(?i)[{sides}]"), f"{name}_side", f"is not {' or '.join(sides)}")
        fields.refuse((degrees < 0) | (minutes < 0) | (minutes > 60) | (size > limit), f"the {name} is not valid")
        is_negative = matches(side, negative) | (~stated & (name == "longitude") & blank_is_west)
        found[name] = np.where(absent, np.nan, np.where(is_negative, -size, size))
    if (~fields.given("longitude_side") & (np.abs(found["longitude"]) > 0) & fields.good).any():
        side = "west, as HYPO71 and Hypoinverse read them" if blank_is_west else "east, as SEISAN reads them"
        fields.source.note(f"longitudes without E or W are read as {side}")
    return found
