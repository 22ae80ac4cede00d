"""Measure the figures of `docs/performance.md`: `make benchmark`, or `python benchmarks/run.py --help`.

Every figure is of a whole process, imports and I/O included. Run it on a quiet Linux machine.
"""

from __future__ import annotations

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil
from world import STATIONS, write_world

BASELINES = Path(__file__).with_name("baselines.py")
CHECKOUT = Path(__file__).resolve().parent.parent
REGIONS = 300


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    #: Of all the processes together.
    peak_gib: float


Row = tuple[str, Cost]


def measure(*arguments: object, **environment: str) -> Cost:
    started = time.perf_counter()
    peak = 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            [sys.executable, *map(str, arguments)], stdout=log, stderr=log, env=os.environ | environment
        )
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with suppress(psutil.Error):
                peak = max(peak, sum(own.memory_info().rss for own in [process, *process.children(recursive=True)]))
            time.sleep(0.1)
        if ended[1]:
            log.seek(0)
            raise subprocess.SubprocessError(log.read()[-2000:])
    usage = ended[2]
    return Cost(
        time.perf_counter() - started, usage.ru_utime + usage.ru_stime, max(peak, usage.ru_maxrss * 1024) / 2**30
    )


def relocate(*arguments: object, **environment: str) -> Cost:
    return measure("-P", "-m", "relocate", *arguments, **environment)


def released(commit: str, scratch: Path) -> Path:
    """The folder of an earlier commit's package."""
    (tree := scratch / commit).mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree


def demo(folder: Path, data: Path) -> Iterator[Row]:
    cache = str(folder / "cache")
    yield "demo, empty caches", relocate("demo", "--out", folder / "cold", RELOCATE_CACHE=cache)
    yield "demo, warm caches", relocate("demo", "--out", folder / "warm", RELOCATE_CACHE=cache)
    yield "demo, dry run", relocate("demo", "--out", folder / "dry", "--dry-run")


def alaska(folder: Path, data: Path) -> Iterator[Row]:
    stations = ("--stations", data / "stations/isc_stalist")
    once = folder / "once"
    tenfold = folder / "tenfold"
    yield "Alaska: ingest", relocate("ingest", data / "alaska/bulletin.mnf.gz", *stations, "--out", once)
    yield "Alaska: locate", relocate("locate", once)
    yield "Alaska: clusters and JHD", relocate("jhd", once)
    yield "Alaska: baseline, SciPy's least_squares for each event", measure(BASELINES, "locate", once)
    relocate("export", once, "--method", "single", "--out", folder / "alaska.isf")
    yield "Alaska as ISF: ingest", relocate("ingest", folder / "alaska.isf", *stations, "--out", folder / "isf")
    yield "Alaska as ISF: baseline, ObsPy's read_events", measure(BASELINES, "read", folder / "alaska.isf")

    picks = pd.read_parquet(once / "catalog/picks", columns=["event_id", "station", "phase", "time"])
    copies = (
        picks.assign(event_id=picks.event_id + f"-{n}", time=picks.time - pd.Timedelta(days=365 * n)) for n in range(10)
    )
    with gzip.open(folder / "tenfold.csv.gz", "wt", compresslevel=1) as file:
        for number, copy in enumerate(copies):
            copy.to_csv(file, index=False, header=number == 0)
    yield "Alaska × 10: ingest", relocate("ingest", folder / "tenfold.csv.gz", *stations, "--out", tenfold)
    yield "Alaska × 10: locate", relocate("locate", tenfold)
    yield "Alaska × 10: clusters and JHD", relocate("jhd", tenfold)


def _simulated(folder: Path, *options: object) -> list[object]:
    relocate("simulate", "--out", folder, *options)
    return [folder / "bulletin.isf", "--stations", folder / "stations.csv", "--reference", folder / "truth.csv"]


def large(folder: Path, data: Path) -> Iterator[Row]:
    events = int(os.environ.get("LARGE_EVENTS", 100_000))
    inputs = _simulated(folder / "large", "--events", events, "--faults", events // 2000, "--stations", 42)
    for cores in (2, 1):
        cost = relocate("ingest", *inputs, "--out", folder / f"ingest-{cores}", "--cores", cores)
        yield f"{events:,} synthetic events in one ISF file: ingest, --cores {cores}", cost
    cost = relocate("run", *inputs, "--out", folder / "whole", "--cores", 2)
    yield f"{events:,} synthetic events of 50 picks each: whole workflow, --cores 2", cost


def cluster(folder: Path, data: Path) -> Iterator[Row]:
    out = folder / "cluster-out"
    inputs = _simulated(folder / "cluster", "--events", 20_000, "--stations", 1400, "--missing", 0.975)
    relocate(
        "ingest",
        *inputs,
        "--out",
        out,
        "--set",
        "clusters.max_radius_km=100",
        "--set",
        "clusters.min_shared_stations=1",
    )
    relocate("locate", out)
    cost = relocate("jhd", out)
    events = pd.read_parquet(out / "jhd/clusters").n_relocated.max()
    terms = len(pd.read_parquet(out / "jhd/station_terms"))
    yield f"One synthetic cluster of {events:,} events and {terms:,} station-phases: JHD", cost


def world(folder: Path, data: Path) -> Iterator[Row]:
    inputs = folder / "world"
    events, picks = write_world(inputs, REGIONS)
    files = [inputs / "picks.parquet", "--stations", inputs / "stations.csv", "--reference", inputs / "truth.csv"]
    cost = relocate("run", *files, "--out", folder / "world-out", "--cores", 2)
    regions = len(pd.read_parquet(folder / "world-out/earth/regions"))
    label = f"A synthetic world of {events:,} events, {picks:,} picks, {STATIONS:,} stations and {regions} regions"
    yield f"{label}: whole workflow, --cores 2", cost


def sequences(folder: Path, data: Path) -> Iterator[Row]:
    for number, (label, arguments) in enumerate(whole_runs(data).items()):
        for cores in (1, 2):
            out = folder / f"sequence-{number}-{cores}"
            yield f"{label}, --cores {cores}", relocate("run", *arguments, "--cores", cores, "--out", out)


def whole_runs(data: Path) -> dict[str, list[object]]:
    """The arguments of `relocate run`."""

    def local(name: str) -> list[object]:
        return [
            data / name / "picks.csv.gz",
            "--stations",
            data / name / "stations.csv",
            "--model",
            data / name / "model.csv",
        ]

    ridgecrest = data / "ridgecrest-synthetic"
    calaveras = data / "calaveras"
    return {
        "One event": [data / "caucasus/bulletin.isf"],
        "Alaska: whole workflow": [data / "alaska/bulletin.mnf.gz", "--stations", data / "stations/isc_stalist"],
        "Puna: whole workflow": local("puna"),
        "Calaveras: double difference with correlation times": [
            *(calaveras / "Calaveras.pha", "--stations", calaveras / "station.dat", "--model", calaveras / "model.csv"),
            *("--differential", calaveras / "dt.cc", "--methods", "dd"),
        ],
        "Ridgecrest: double difference with correlation times": [
            ridgecrest / "origins.csv",
            *local(ridgecrest.name),
            *("--differential", ridgecrest / "dt.cc.xz", "--methods", "dd"),
        ],
    }


SUITES = {suite.__name__: suite for suite in (demo, sequences, alaska, large, world, cluster)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; by default all")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds the real catalogs")
    parser.add_argument("--release", metavar="COMMIT", help="measure this commit, and not the checkout")
    arguments = parser.parse_args()
    print("| Work | Wall s | CPU s | Peak GiB |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.release:
            os.environ["PYTHONPATH"] = str(released(arguments.release, Path(folder)))
        relocate("demo", "--methods", "single,master,jhd,dd", "--out", Path(folder) / "warming")
        for name in arguments.suites or SUITES:
            if name in ("sequences", "alaska") and not arguments.data.is_dir():
                print(f"| {name}: skipped, for want of {arguments.data} | | | |")
                continue
            for label, cost in SUITES[name](Path(folder), arguments.data):
                print(f"| {label} | {cost.wall_s:.1f} | {cost.cpu_s:.1f} | {cost.peak_gib:.2f} |", flush=True)


if __name__ == "__main__":
    main()
