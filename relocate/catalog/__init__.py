"""The tables, the Parquet store that holds them, stations and phase names."""
