"""Time the batched correlation beside a loop over ObsPy's, on the same synthetic three-component windows."""

import argparse
import resource
import time

import numpy as np
from obspy.signal.cross_correlation import correlate as obspy_correlate
from obspy.signal.cross_correlation import xcorr_max
from threadpoolctl import threadpool_limits

from relocate.waveforms.correlation import correlate

SIZE = 100
REACH = 30
NEIGHBOURS = 25


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, nargs="+", default=[100_000, 1_000_000])
    threadpool_limits(1)
    for count in parser.parse_args().pairs:
        events = count // NEIGHBOURS
        windows = np.random.default_rng(0).standard_normal((events + NEIGHBOURS, 3, SIZE + 2 * REACH), np.float32)
        first = np.repeat(np.arange(events), NEIGHBOURS)
        pairs = np.column_stack([first, first + np.tile(np.arange(1, NEIGHBOURS + 1), events)])
        correlate(windows[:40], REACH, pairs[:10])
        started = time.process_time()
        correlate(windows, REACH, pairs)
        ours_us = 1e6 * (time.process_time() - started) / len(pairs)
        started = time.process_time()
        for one, other in pairs[:2000]:
            xcorr_max(sum(obspy_correlate(windows[one, at], windows[other, at], REACH) for at in range(3)))
        theirs_us = 1e6 * (time.process_time() - started) / 2000
        peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{len(pairs):,} pairs: {ours_us:.1f} µs each, ObsPy {theirs_us:.0f} µs; peak memory {peak_mib:.0f} MiB")


if __name__ == "__main__":
    main()
