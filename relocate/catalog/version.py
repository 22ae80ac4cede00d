"""The version of the stored tables, which both their schemas and the store record."""

#: Version 2 added `shift_km`, `time_shift_s` and `flags` to the origins. `migration.py` reads version 1.
FORMAT_VERSION = 2
FORMAT_KEY = "relocate.format_version"
