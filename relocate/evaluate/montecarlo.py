"""Monte Carlo errors (Billings, Sambridge & Kennett): relocate an event many times with noise on its observations."""

from __future__ import annotations

import zlib

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.evaluate.event import LocatedEvent
from relocate.locate.errors.ellipse import ellipse_columns, interval

NORM = 1.25
OFFSETS = ["east_km", "north_km", "down_km", "time_s"]
ERRORS = schemas.schema(
    event_id=schemas.TEXT,
    n_relocations=schemas.COUNT,
    **schemas.ELLIPSE,
    **schemas.reals("depth_error_km", "time_error_s"),
)
#: A slowness that the noise would make smaller stays at this, since zero stands for none.
_LEAST_SLOWNESS_S_DEG = 1e-3


def perturbed(event: LocatedEvent, count: int) -> pd.DataFrame:
    """`count` copies of the event's picks, with noise of their own errors on their times and directions.

    The seed comes from the event's own times, so that neither its id nor its partition matters.
    """
    picks = event.sample
    intervals = (picks.time - picks.time.min()).dt.total_seconds().round(2).sort_values().to_numpy()
    generator = np.random.default_rng([event.settings.seed, zlib.crc32(intervals.tobytes())])
    copies = picks.iloc[np.tile(np.arange(len(picks)), count)].reset_index(drop=True)
    time, backazimuth, slowness = generator.standard_normal((3, len(copies)))
    time *= np.tile(event.picking_errors_s(picks), count)
    # A direction that was not used has an infinite error.
    backazimuth *= np.nan_to_num(copies.backazimuth_error_deg.to_numpy(), posinf=0)
    slowness *= np.nan_to_num(copies.slowness_error_s_deg.to_numpy(), posinf=0)
    return copies.assign(
        event_id=np.repeat([f"#{number}" for number in range(count)], len(picks)),
        time=copies.time + (time * 1e6).astype("m8[us]"),
        backazimuth_deg=(copies.backazimuth_deg.where(copies.backazimuth_deg >= 0) + backazimuth) % 360,
        slowness_s_deg=(copies.slowness_s_deg.where(copies.slowness_s_deg > 0) + slowness).clip(_LEAST_SLOWNESS_S_DEG),
    )


def cloud(event: LocatedEvent, count: int) -> pd.DataFrame:
    """The offsets of `count` relocations by annealing under the L1.25 norm."""
    search = {"search.anneal_norm": NORM, "search.scope": "local"}
    return event.relocated(perturbed(event, count), solver="anneal", **search)[OFFSETS].dropna()


def cloud_errors(offsets: pd.DataFrame) -> dict[str, float]:
    """The 90% errors of a cloud, as columns of `ERRORS`."""
    if len(offsets) < 3:
        return {"n_relocations": len(offsets)}
    covariance = np.cov(offsets[OFFSETS].to_numpy().T)
    errors = ellipse_columns(covariance) | {
        "depth_error_km": interval(covariance, 2),
        "time_error_s": interval(covariance, 3),
    }
    return {"n_relocations": len(offsets), **{name: float(value) for name, value in errors.items()}}
