"""Which magnitude each amplitude was read for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog.amplitudes import NM_PER_UNIT
from relocate.magnitudes.scales import MB, MD, ML, MS, named_in, scale_of

#: The names of amplitudes, as phases or as types, besides those of the scales. `AmB` is for the broadband mB.
_NAMES = {
    ML: r"(?i)I?AML(_?[HV]F?)?|IAML.?",
    MB: r"I?Amb|AMB|[ei]?P|pmax|PMZ",
    MS: r"(?i)I?AMs(_?20)?|LR|MLR|LRM|LZ",
    MD: r"(?i)END",
}
_VAGUE = r"(?i)[ie]?(S[gbn]?|Lg|A|AMP)?"


def classified(amplitudes: pd.DataFrame, reported: pd.DataFrame) -> pd.DataFrame:
    """With each amplitude's `magnitude_type`, and the `reason` if it cannot serve.

    The bulletin's station magnitude or its hint says what an amplitude is for, or else its name does. One without a
    name or on an S wave is for ML if the magnitudes `reported` for its event have an ML and no mb or MS.
    """
    name = amplitudes.amplitude_type.astype("str").fillna("")
    by_name = named_in(name, _NAMES).replace("", None).fillna(scale_of(name))
    by_name = by_name.mask(name.str.fullmatch(_VAGUE) & amplitudes.event_id.isin(_with_only_ml(reported)), ML)
    stated = amplitudes.station_magnitude_type.fillna(amplitudes.magnitude_hint)
    by_statement = scale_of(stated)
    is_duration = amplitudes.unit == "s"
    # A line that has both a duration and an amplitude has only one station magnitude.
    of_the_other = (by_statement == MD) & amplitudes.unit.isin(NM_PER_UNIT)
    kind = by_statement.where(stated.notna() & ~of_the_other, by_name)
    is_length = amplitudes.unit.isin(NM_PER_UNIT) | amplitudes.unit.isna()
    horizontal = amplitudes.channel.astype("str").str.fullmatch(r".{1,2}[NE12RT]")
    reasons = [
        (kind == "", "read for no standard magnitude"),
        (~is_duration.where(kind == MD, is_length), unknown_unit(amplitudes)),
        (amplitudes.amplitude <= 0, "not positive"),
        (amplitudes.weight == 0, "the bulletin gave it no weight"),
        (kind.isin([MB, MS]) & horizontal, "mb and MS: not vertical"),
    ]
    reason = np.select([applies for applies, _ in reasons], [text for _, text in reasons], "")
    return amplitudes.assign(magnitude_type=kind, reason=reason)


def unknown_unit(amplitudes: pd.DataFrame) -> pd.Series:
    name = amplitudes.amplitude_type.astype("str").fillna("unnamed amplitudes")
    return "the unit of " + name + " is not known (" + amplitudes.unit.astype("str").fillna("none") + ")"


def _with_only_ml(reported: pd.DataFrame) -> set[str]:
    family = reported.magnitude_type.astype("str").str.upper().str[:2]
    return set(reported.event_id[family == "ML"]) - set(reported.event_id[family.isin(["MB", "MS"])])
