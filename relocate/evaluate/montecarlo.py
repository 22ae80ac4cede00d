"""Monte Carlo errors (Billings, Sambridge & Kennett): relocate an event many times with noise on its observed times."""

from __future__ import annotations

import zlib

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.phases import ARRIVES_AS_S, INDEX
from relocate.evaluate.event import LocatedEvent
from relocate.locate.ellipse import ellipse_columns, interval

P_NOISE_S, S_NOISE_S, NORM = 0.25, 0.5, 1.25
OFFSETS = ["east_km", "north_km", "down_km", "time_s"]
ERRORS = schemas.schema(
    event_id=schemas.TEXT,
    n_relocations=schemas.COUNT,
    **schemas.ELLIPSE,
    **schemas.reals("depth_error_km", "time_error_s"),
)


def cloud(event: LocatedEvent, count: int) -> pd.DataFrame:
    """The offsets of `count` relocations by annealing under the L1.25 norm. The seed is the event's own."""
    picks, name = event.sample, event.origin.event_id
    generator = np.random.default_rng([event.settings.seed, zlib.crc32(name.encode())])
    sigma = np.where(ARRIVES_AS_S >> picks.phase.map(INDEX).to_numpy(int) & 1, S_NOISE_S, P_NOISE_S)
    noise = (generator.standard_normal((count, len(picks))) * sigma * 1e6).ravel().astype("m8[us]")
    copies = picks.iloc[np.tile(np.arange(len(picks)), count)]
    copies = copies.assign(
        event_id=np.repeat([f"{name}#{n}" for n in range(count)], len(picks)), time=copies.time + noise
    )
    return event.relocated(copies, solver="anneal", **{"search.anneal_norm": NORM})[OFFSETS].dropna()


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
