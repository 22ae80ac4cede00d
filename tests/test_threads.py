"""Threads within a region change nothing but the time."""

import numpy as np
from synthetic import cluster_of, fault, layers, settings

from relocate import threads
from relocate.relative.joint.inversion import invert


def test_an_inversion_does_not_depend_on_the_threads(monkeypatch):
    for name, size in {
        "earth.field.RAYS_AT_ONCE": 50,
        "earth.derivatives.RAYS_AT_ONCE": 50,
        "locate.event._ROWS_EVALUATED_AT_ONCE": 50,
        "relative.joint.assembly._EVENTS_AT_ONCE": 4,
        "relative.joint.assembly._BLOCKS_AT_ONCE": 1,
    }.items():
        monkeypatch.setattr(f"relocate.{name}", size)
    model, found = layers([0, 5], [5.0, 6.0]), []
    cluster = cluster_of(fault(model, events=20, stations=12, nearest_km=5, farthest_km=40, pick_error_s=0.02), model)
    for count in (1, 3):
        with threads.allowing(count):
            found.append(invert(cluster, model, settings(jhd__max_iterations=3)).placement.hypocentres)
    assert np.array_equal(*found)
