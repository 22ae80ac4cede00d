"""What `correlate/outcomes` counts, and the outcomes of each."""

#: Every pair has one of these.
PAIRS = "pairs"
MEASURED = "measured"
NOT_RECORDED = "not recorded"
NO_WAVEFORM = "no usable waveform"
NO_SIGNAL = "no pick and no signal"
UNLIKE = "a low coefficient"
RIVAL = "a rival peak"
OPPOSITE = "it fits better reversed"
OPEN = "its triples do not close"

#: One channel of one arrival is left out.
WINDOWS = "windows"
GAP = "a gap"
DEAD = "a dead channel"
CLIPPED = "a clipped channel"
TOO_SLOW = "too few samples"

MENDED_WINDOWS = "mended windows"
SPIKE = "a spike"

MEASURED_PAIRS = "measured pairs"
REVERSED = "reversed polarity"
OTHER_RESPONSE = "across a change of instrument"
