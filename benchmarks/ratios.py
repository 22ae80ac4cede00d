"""CPU time beside an earlier release, and its growth with the catalog: `python benchmarks/ratios.py --help`.

Every figure is of a whole command on one core. Run it in a git checkout, on a quiet Linux machine.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from run import CHECKOUT, Cost, measure, released, whole_runs

RELEASE = "b736ccd"
SMALL_EVENTS = 1000
_LAYERS = "top_km,vp_km_s,vs_km_s\n0,4.8,2.8\n2,5.4,3.1\n4.5,5.9,3.4\n9,6.2,3.6\n17,6.5,3.8\n"

#: A label, and the costs to compare.
Pair = tuple[str, Cost, Cost]


class Program:
    """The package in a folder, with caches of its own that start empty."""

    def __init__(self, tree: Path, scratch: Path) -> None:
        self.scratch = scratch
        self.environment = {"PYTHONPATH": str(tree), "RELOCATE_CACHE": tempfile.mkdtemp(dir=scratch)}

    def __call__(self, *arguments: object) -> Cost:
        return measure("-P", "-m", "relocate", *arguments, **self.environment)

    def afresh(self, *arguments: object) -> Cost:
        return self(*arguments, "--cores", 1, "--out", Path(tempfile.mkdtemp(dir=self.scratch)) / "out")


def against_release(ours: Program, commit: str, data: Path) -> Iterator[Pair]:
    programs = Program(released(commit, ours.scratch), ours.scratch), ours
    yield "The demo with empty caches", *(program.afresh("demo") for program in programs)

    for label, arguments in whole_runs(data).items():
        if not Path(str(arguments[0])).exists():
            print(f"| {label}: skipped, for want of {arguments[0]} | | | | | |")
            continue
        for program in programs:  # to compile the kernels that only this work needs
            program.afresh("run", *arguments)
        yield label, *(program.afresh("run", *arguments) for program in programs)


def growth(ours: Program, events: int) -> Iterator[Pair]:
    """One fault under a local network, in a random 3-D Earth."""
    (model := ours.scratch / "model.csv").write_text(_LAYERS)

    def costs(size: int) -> list[Cost]:
        folder = Path(tempfile.mkdtemp(dir=ours.scratch))
        ours("simulate", "--marched", "--events", size, "--stations", 18, "--model", model, "--out", folder)
        inputs = [folder / "bulletin.isf", "--stations", folder / "stations.csv", "--model", model]
        ours("ingest", *inputs, "--cores", 1, "--out", folder / "out")
        return [ours(stage, folder / "out") for stage in ("locate", "jhd", "dd")]

    costs(200)  # to compile the kernels
    labels = ("Single locations", "Clusters, the learned Earth and JHD", "Double difference, in that Earth")
    yield from zip(labels, costs(events), costs(10 * events), strict=True)


def print_table(first: str, second: str, pairs: Iterator[Pair]) -> None:
    print(f"\n| Work | {first}: CPU s | Peak GiB | {second}: CPU s | Peak GiB | Ratio of CPU |\n|---|{'--:|' * 5}")
    for label, *both in pairs:
        cells = " | ".join(f"{cost.cpu_s:.1f} | {cost.peak_gib:.2f}" for cost in both)
        print(f"| {label} | {cells} | {both[1].cpu_s / both[0].cpu_s:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("release", "growth"), help="by default both tables")
    parser.add_argument("--release", default=RELEASE, help="the commit to compare with")
    parser.add_argument("--events", type=int, default=SMALL_EVENTS, help="in the smaller catalog of the growth table")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds the real catalogs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        ours = Program(CHECKOUT, Path(scratch))
        events = arguments.events
        if arguments.only != "growth":
            print_table(arguments.release, "Now", against_release(ours, arguments.release, arguments.data))
        if arguments.only != "release":
            print_table(f"{events:,} events", f"{10 * events:,} events", growth(ours, events))


if __name__ == "__main__":
    main()
