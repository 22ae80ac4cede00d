"""Locate new events with the station corrections of an earlier inversion (Veith's source-region station terms)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import PHASES
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate import locator
from relocate.locate.errors.ellipse import covariance_of
from relocate.locate.problem import MIN_READINGS, USED, Corrections, no_corrections
from relocate.locate.readings import prepare
from relocate.locate.results import LOCATED, Locations
from relocate.locate.verdicts import with_verdicts
from relocate.traveltime.model import EarthModel

#: Corrections serve events up to twice their cluster's radius from its centre, plus this.
MARGIN_KM = 20.0


def corrections_of(terms: pd.DataFrame, sites: pd.Index) -> Corrections:
    """One cluster's rows of `STATION_TERMS`, for the stations of some readings."""
    table = no_corrections(len(sites)).table
    site = sites.get_indexer(terms.station)
    phase = pd.Index(PHASES).get_indexer(terms.phase)
    values = np.column_stack([terms.correction_s, np.hypot(terms.scatter_s, terms.error_s.fillna(0)).fillna(0)])
    known = (site >= 0) & (phase >= 0)
    table[site[known], phase[known]] = values[known]
    # A plain `P` or `S` stands for every direct branch that has no correction of its own.
    for wave in "PS":
        branches = table[:, PHASES.index(wave + "g") : PHASES.index(wave)]
        if not terms.phase.isin([wave + suffix for suffix in "gbn"]).any():
            branches[:] = table[:, [PHASES.index(wave)]]
    first = terms.iloc[0]
    source = geodesy.geocentric(first.source_latitude), np.radians(first.source_longitude), first.source_depth_km
    return Corrections(table, (float(source[0]), float(source[1]), float(np.nan_to_num(source[2]))))


def with_corrections(
    plain: Locations,
    wanted: Array,
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    terms: pd.DataFrame,
    model: EarthModel,
    settings: Settings,
) -> Locations:
    """`plain` locations, with the `wanted` near a cluster of `terms` located again. Terms of no source serve all."""
    terms = terms.assign(cluster_id=terms.cluster_id.fillna(""))
    sources = terms.drop_duplicates("cluster_id")
    origins = plain.origins.copy()
    arrivals = plain.arrivals.copy()
    picks = with_verdicts(picks, arrivals)
    events = geodesy.unit_vectors(origins.latitude, origins.longitude)
    nearest = np.full(len(origins), -1)
    least = np.ones(len(origins))
    for number, source in enumerate(sources.itertuples()):
        distance = geodesy.separation_km(events, geodesy.unit_vectors(source.source_latitude, source.source_longitude))
        share = np.nan_to_num(distance / (2 * np.nan_to_num(source.source_radius_km) + MARGIN_KM), nan=0.99)
        closer = wanted & (share < least) & (origins.status == LOCATED)
        nearest[closer] = number
        least[closer] = share[closer]

    for number in np.unique(nearest[nearest >= 0]):
        starts = origins[nearest == number]
        source = sources.iloc[[number]]
        own = picks.event_id.isin(starts.event_id).to_numpy()
        readings = prepare(pd.Index(starts.event_id), picks[own], stations, settings.data)
        corrections = corrections_of(terms[terms.cluster_id == source.cluster_id.iloc[0]], readings.sites)
        priors_km = starts.depth_prior_km.fillna(starts.depth_km)
        earlier = locator.certain_hypocentres(starts, readings)
        solved = locator.solve(readings, starts, model, settings, corrections, priors_km, earlier)
        solved.solutions["covariance"] += np.nan_to_num(covariance_of(source))
        note = f"located with the corrections of {source.cluster_id.iloc[0] or 'the given file'}"
        better = locator.report(readings, solved, settings.depth, note=note)
        corrected = (readings.rows["status"] == USED) & (readings.rows["correction"] != 0)
        keep = (solved.status == LOCATED) & (np.bincount(readings.row_event, corrected, len(starts)) >= MIN_READINGS)
        origins, arrivals = Locations(origins, arrivals).replaced(
            better.origins.set_axis(starts.index)[keep],
            better.arrivals.set_axis(arrivals.index[own])[keep[readings.pick_event]],
        )
    return Locations(origins, arrivals)
