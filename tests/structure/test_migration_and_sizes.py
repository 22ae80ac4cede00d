import numpy as np
import pandas as pd
import pytest
from clouds import observed, on_plane

from relocate.structure.migration import migration
from relocate.structure.sizes import sizes_by_cluster


@pytest.fixture
def random():
    return np.random.default_rng(2)


def judged(random, true_km, days, **errors):
    order = np.argsort(days)
    return migration(observed(random, true_km[order], **errors), days[order] - days.min(), random)


@pytest.mark.parametrize("strain", [0, 0.1])
def test_a_steady_migration_and_its_errors(random, strain):
    """0.2 km a day toward the south-east, and 30° down."""
    velocity = 0.2 * np.array([0.75**0.5 * 0.5**0.5, -(0.75**0.5) * 0.5**0.5, 0.5])
    rows = []
    for _ in range(120):
        days = random.uniform(0, 30, 100)
        rows.append(judged(random, np.outer(days, velocity) + random.normal(5, 0.5, (100, 3)), days, strain=strain))
    found = pd.DataFrame(rows)
    assert found.significant.all()
    for name, unit, truth in (("speed", "km_day", 0.2), ("azimuth", "deg", 135), ("plunge", "deg", 30)):
        held = abs(found[f"{name}_{unit}"] - truth) < found[f"{name}_error_{unit}"]
        assert held.mean() == pytest.approx(0.9, abs=0.08), name


def test_a_spreading_front(random):
    """Events fill a disc whose radius is that of 1 m²/s, so nine in ten lie within that of 0.9 m²/s."""
    rows = []
    for _ in range(40):
        days = random.uniform(0, 20, 400)
        radius_km = np.sqrt(4 * np.pi * 86_400 * days * random.uniform(size=400)) / 1000
        angle = random.uniform(0, 2 * np.pi, 400)
        true_km = np.column_stack([radius_km * np.cos(angle), 0 * angle, 8 + radius_km * np.sin(angle)])
        rows.append(judged(random, true_km, days, strain=0.03))
    found = pd.DataFrame(rows)
    assert found.front_significant.all()
    assert found.significant.sum() <= 1
    assert found.diffusivity_m2_s.median() == pytest.approx(0.9, rel=0.06)
    assert (abs(found.diffusivity_m2_s - 0.9) < found.diffusivity_error_m2_s).mean() >= 0.75


@pytest.mark.parametrize("bursts", [2, 12, 300])
def test_bursts_at_random_places_do_not_migrate(random, bursts):
    """Shuffling single events would find a migration in nearly every sequence of a few bursts."""
    rows = []
    for _ in range(60):
        burst = random.integers(bursts, size=300)
        days = random.uniform(0, 1000, bursts)[burst] + random.exponential(0.5, 300)
        rows.append(judged(random, on_plane(random, bursts, 30, 70)[burst], days))
    assert pd.DataFrame(rows)[["significant", "front_significant"]].to_numpy().sum() <= 1


def test_a_migration_that_the_shared_errors_could_make_is_not_significant(random):
    days = np.sort(random.uniform(0, 30, 200))
    cloud = observed(random, np.outer(days, [0, 0, 0.05]) + random.normal(5, 0.1, (200, 3)))
    assert migration(cloud, days - days[0], random)["significant"]
    as_the_network_changes = np.outer(days, [0, 0, 0.05])[..., None]
    assert not migration(cloud._replace(shared=as_the_network_changes), days - days[0], random)["significant"]


def test_the_b_value_is_of_one_scale_and_zeros_are_no_magnitudes(random):
    sizes = (0.95 + random.exponential(1 / (1.2 * np.log(10)), 4000)).round(1)
    ours = pd.DataFrame({"new_magnitude": sizes[:1000], "new_magnitude_type": "ML", "magnitude": 9.0})
    theirs = pd.DataFrame({"magnitude": [*sizes[1000:], *np.zeros(2000)], "magnitude_type": "Ml"})
    others = pd.DataFrame({"magnitude": np.full(900, 4.5), "magnitude_type": "mb"})
    (row,) = sizes_by_cluster(pd.concat([ours, theirs, others], ignore_index=True).assign(cluster_id="c"))
    assert (row["magnitude_type"], row["n_events"], row["n_reported"]) == ("ML", 4000, 3000)
    assert row["completeness"] == pytest.approx(1.2)
    assert row["b_value"] == pytest.approx(1.2, abs=row["b_error"])
    assert row["b_error"] == pytest.approx(0.04, abs=0.005)
