"""NonLinLoc's observations (`NLLOC_OBS`), and the `GTSRCE` statements of their stations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pandas as pd

from relocate.formats.write.batch import Batch, Losses, Row, first_motion
from relocate.formats.write.sites import Sites

CODE_LENGTH = 20
#: For a reading that states no error and was given none by the locator.
_DEFAULT_ERROR_S = 0.5


def _word(text: str | None) -> str:
    return "_".join((text or "?").split())


def _observation(pick: Row, code: str) -> str:
    """The last field is the prior weight, which is 0 for a flagged reading."""
    time = pd.Timestamp(pick["time"]).round("100us")
    error_s = pick["time_error_s"] or pick["arrival"].get("error_s") or _DEFAULT_ERROR_S
    weight = 0 if pick["flagged"] else 1 if pick["weight"] is None else pick["weight"]
    motion = {1: "c", -1: "d", 0: "?"}[first_motion(pick)]
    return (
        f"{code:6} ?    {_word(pick['channel']):4} {_word(pick['onset'])} "
        f"{_word(pick['phase'] or pick['arrival'].get('phase')):6} {motion} "
        f"{time:%Y%m%d %H%M} {time.second + time.microsecond / 1e6:7.4f} GAU {error_s:9.2e} -1.00e+00 -1.00e+00 "
        f"{pick['period_s'] or -1:9.2e} {weight:9.2e}\n"
    )


def write(batches: Iterable[Batch], losses: Losses, sites: Sites) -> Iterator[str]:
    for event in (event for batch in batches for event in batch):
        picks = [pick for pick in event.picks if pick["time"] and pick["site"]]
        losses["readings without a time or a known station are left out"] += len(event.picks) - len(picks)
        losses["events without such readings are left out"] += not picks
        if picks:
            yield f"PUBLIC_ID {_word(event.event['event_id'])}\n"
            yield from (_observation(pick, sites.code(pick)) for pick in picks)
            yield "\n"


def station_list(sites: Sites) -> str:
    return "".join(
        f"GTSRCE {code} LATLON {site.latitude:.6f} {site.longitude:.6f} 0 {site.elevation_m / 1000:.4f}\n"
        for site, code in sites.codes.items()
    )
