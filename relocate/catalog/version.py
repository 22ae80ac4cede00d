"""The version of the stored tables, which both their schemas and the store record."""

#: `docs/tables.md` lists what each version added, and `migration.py` reads the earlier ones.
FORMAT_VERSION = 4
FORMAT_KEY = "relocate.format_version"
