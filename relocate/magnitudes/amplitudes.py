"""Which magnitude each amplitude was read for, and its value in nm or s."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.geodesy import Array
from relocate.magnitudes.scales import MB, MD, ML, MS

#: The names of amplitudes, as phases or as types. Capitals count for mb, since mB is another scale.
_NAMES = {
    ML: r"(?i)(I?AML(_?[HV]F?)?|ML[vhc]?|IAML.?)",
    MB: r"(I?Amb|AMB|mb|[ei]?P|pmax|PMZ)",
    MS: r"(?i)(I?AMs(_?20)?|Ms(_20)?|LR|MLR|LRM|LZ)",
    MD: r"(?i)(END|Md|Mc)",
}
_FOR_NONE = "read for no standard magnitude"
_NM = {"m": 1e9, "nm": 1.0, "um": 1e3, "µm": 1e3}
#: SeisComP gives ML's amplitudes in mm on the trace of a Wood-Anderson seismograph, which has this gain.
_WOOD_ANDERSON_GAIN = 2080
#: The columns of the picks that are read.
PICK_COLUMNS = [
    *("event_id", "station", "network", "location", "channel", "phase", "time"),
    *("amplitude_nm", "period_s", "duration_s", "station_magnitude_type", "excluded"),
]


def _kinds(names: pd.Series) -> Array:
    names = names.astype("str").fillna("")
    return np.select([names.str.fullmatch(pattern) for pattern in _NAMES.values()], list(_NAMES), "").astype(object)


def of_picks(picks: pd.DataFrame, only_ml: pd.Series) -> pd.DataFrame:
    """A row for each amplitude and duration, with its `magnitude_type`, `value`, and the `reason` if it cannot serve.

    The bulletin's own station magnitude says what an amplitude is for, or else its name does. One without a name or on
    an S wave is for ML if the bulletin gives its event an ML and no mb or MS (`only_ml`, by event id).
    """
    read = picks[picks.amplitude_nm > 0]
    stated = _kinds(read.station_magnitude_type)
    named = _kinds(read.phase)
    kind = np.where(np.isin(stated, (ML, MB, MS)), stated, np.where(named == MD, "", named))
    vague = read.phase.astype("str").fillna("").str.fullmatch(r"(?i)[ie]?(S[gbn]?|Lg|A|AMP)?")
    kind[(kind == "") & (vague & read.event_id.map(only_ml).eq(True)).to_numpy()] = ML
    amplitudes = read.assign(magnitude_type=kind, value=read.amplitude_nm, reason=np.where(kind == "", _FOR_NONE, ""))
    durations = picks[picks.duration_s > 0]
    return _checked(pd.concat([amplitudes, durations.assign(magnitude_type=MD, value=durations.duration_s, reason="")]))


def of_table(amplitudes: pd.DataFrame) -> pd.DataFrame:
    """The same, from `schemas.AMPLITUDES`."""
    kind = _kinds(amplitudes.amplitude_type)
    unit = amplitudes.unit.astype("str").fillna("none")
    factor = np.where(kind == MD, np.where(unit == "s", 1, np.nan), unit.map(_NM).astype(float))
    factor[(kind == ML) & (unit == "mm")] = 1e6 / _WOOD_ANDERSON_GAIN
    unknown = "the unit of " + amplitudes.amplitude_type.astype("str").fillna("") + " is not known (" + unit + ")"
    reason = np.select(
        [kind == "", np.isnan(factor), amplitudes.amplitude <= 0], [_FOR_NONE, unknown, "not positive"], ""
    )
    return _checked(amplitudes.assign(magnitude_type=kind, value=amplitudes.amplitude * factor, reason=reason))


def _checked(readings: pd.DataFrame) -> pd.DataFrame:
    horizontal = readings.magnitude_type.isin([MB, MS]) & readings.channel.astype("str").str.fullmatch(
        r".{1,2}[NE12RT]"
    )
    return readings.assign(reason=readings.reason.mask(horizontal & (readings.reason == ""), "mb and MS: not vertical"))
