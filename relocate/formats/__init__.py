"""File formats, one module each, over shared layers for decoding, fields, times and CSV dialects."""
