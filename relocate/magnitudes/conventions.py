"""What an agency's amplitudes mean: ground or Wood-Anderson trace, in which unit, zero-to-peak or peak-to-peak.

Files seldom say, and their units are often wrong. But every scale is linear in `log10(A)`, so the bulletin's own
magnitude shows the factor that takes an amplitude to nm of ground, zero-to-peak. The conventions' factors lie in tight
bunches, a thousandfold apart. One event suffices to show its bunch, since a file may mix agencies that it does not
name. Within a bunch, all the events of an agency and a type of amplitude choose together.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog.amplitudes import NM_PER_UNIT
from relocate.config import Magnitudes
from relocate.magnitudes.amplitudes import unknown_unit
from relocate.magnitudes.scales import MD, ML, USUAL_SCATTER, Attenuation, law_of, station_magnitudes
from relocate.robust import weighted_medians

_WOOD_ANDERSON_GAIN = 2080
_GROUP = ["agency", "amplitude_type", "magnitude_type", "unit"]
#: In `log10` of the factor: from one bunch to the next, a bunch's middle, and how far from that an event may lie.
_BUNCHES_APART = 3
_MIDDLE = -0.3
_REACH = 0.8
#: The odds against a wrong unit or a peak-to-peak reading, and against the less usual of ground and trace.
_AGAINST_A_DEPARTURE = 20
_AGAINST_THE_OTHER_MOTION = 3
#: What a convention rests on.
SHOWN = "the bulletin's magnitudes"
SET = "magnitudes.amplitudes"
ASSUMED = "the unit alone"


class Convention(NamedTuple):
    unit: str
    trace: bool
    peak_to_peak: bool

    @classmethod
    def usual(cls, unit: str, magnitude_type: str) -> Convention:
        """Ground, except that SeisComP gives ML's amplitudes in mm of trace."""
        return cls(unit, magnitude_type == ML and unit == "mm", False)

    @property
    def to_nm(self) -> float:
        gain = _WOOD_ANDERSON_GAIN if self.trace else 1
        return NM_PER_UNIT[self.unit] / gain / (2 if self.peak_to_peak else 1)

    def odds_against(self, usual: Convention) -> float:
        departures = (self.unit != usual.unit) + self.peak_to_peak
        return float(_AGAINST_A_DEPARTURE**departures * _AGAINST_THE_OTHER_MOTION ** (self.trace != usual.trace))

    def __str__(self) -> str:
        motion = "Wood-Anderson trace" if self.trace else "ground"
        return f"{self.unit} of {motion}, {'peak' if self.peak_to_peak else 'zero'}-to-peak"


def settled(readings: pd.DataFrame, settings: Magnitudes) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The readings with their `value`, in nm of ground or in s, and the table `conventions`.

    The readings are placed, and have their references. Those whose unit nothing shows get that as their `reason`.
    """
    lengths = readings[(readings.reason == "") & (readings.magnitude_type != MD)]
    lengths = lengths.fillna(dict.fromkeys(_GROUP, ""))
    as_nm = lengths.assign(value=lengths.amplitude)
    # The agency may have used the standard law, or the one that the user gives.
    lengths = lengths.assign(
        by_standard=lengths.reference - station_magnitudes(as_nm, Attenuation()),
        by_given=lengths.reference - station_magnitudes(as_nm, law_of(settings)),
    )
    factor = pd.Series(1.0, readings.index)
    found = []
    for (*names, _), rows in _with_bunches(lengths).groupby([*_GROUP, "bunch"], dropna=False):
        convention, basis = _convention_of(rows, settings)
        factor[rows.index] = convention.to_nm if convention else np.nan
        if convention:
            described = {"convention": str(convention), "to_nm": convention.to_nm, "basis": basis, "count": len(rows)}
            found.append(dict(zip(_GROUP, names, strict=True)) | described)
    reason = readings.reason.mask(factor.isna(), unknown_unit(readings))
    return readings.assign(value=readings.amplitude * factor, reason=reason), pd.DataFrame(found)


def _with_bunches(lengths: pd.DataFrame) -> pd.DataFrame:
    """With each reading's `bunch`, and whether its event `shows` it. The others take that of their group,
    or none if their group has several."""
    factor = lengths.groupby([*_GROUP, "event_id"]).by_standard.transform("median") - _MIDDLE
    bunch = (factor / _BUNCHES_APART).round()
    lengths = lengths.assign(bunch=bunch.where((factor - _BUNCHES_APART * bunch).abs() <= _REACH))
    of_group = lengths.groupby(_GROUP).bunch
    only = of_group.transform("first").where(of_group.transform("nunique") == 1)
    return lengths.assign(shows=lengths.bunch.notna(), bunch=lengths.bunch.fillna(only))


def _convention_of(rows: pd.DataFrame, settings: Magnitudes) -> tuple[Convention | None, str]:
    """That of one group and bunch, and what it rests on."""
    unit = rows.unit.iloc[0]
    magnitude_type = rows.magnitude_type.iloc[0]
    traces = (False, True) if magnitude_type == ML else (False,)
    if magnitude_type == ML and settings.amplitudes != "auto":
        traces = (settings.amplitudes == "wood-anderson",)
        if unit:
            return Convention(unit, traces[0], False), SET
    evidence = rows[rows.shows & rows.by_standard.notna()]
    if evidence.empty:
        return Convention.usual(unit, magnitude_type) if unit else None, ASSUMED
    precision = evidence.reference_error.to_numpy() ** -2
    # Amplitudes that have only their event's magnitude to go by share its error.
    trials = evidence.station_magnitude.count() + evidence.event_id[evidence.station_magnitude.isna()].nunique()
    variance = 1 / precision.mean() + USUAL_SCATTER**2 / trials
    together = np.zeros(len(evidence), int)
    factors = [
        weighted_medians(evidence[law].to_numpy(), precision, together)[0] for law in ("by_standard", "by_given")
    ]

    def cost(convention: Convention) -> float:
        misfit = min((np.log10(convention.to_nm) - factor) ** 2 for factor in factors) / (2 * variance)
        return float(
            misfit + np.log(convention.odds_against(Convention.usual(unit or convention.unit, magnitude_type)))
        )

    return min((Convention(*parts) for parts in product(NM_PER_UNIT, traces, (False, True))), key=cost), SHOWN
