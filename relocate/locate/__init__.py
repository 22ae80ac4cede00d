"""One event at a time: start, phase names, weights, solvers, depth and uncertainty."""
