"""The output folder: versioned Parquet tables, replaced whole or not at all.

A table is a folder of part files and a manifest that lists them with their checksums. Readers of Parquet pass over
the manifest, whose name starts with an underscore. The store's own state lives under `.relocate/`.
"""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from relocate.catalog.version import FORMAT_VERSION
from relocate.errors import RelocateError
from relocate.files import atomic, checksum, link_or_copy, remove
from relocate.seals import matches

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

MANIFEST = "_manifest.json"
_PART = re.compile(r"part-\d{5,}\.parquet")


def write_part(table: pa.Table, path: Path) -> None:
    import pyarrow.parquet as pq

    repetitive = [field.name for field in table.schema if field.type == "string"]
    pq.write_table(table, path, compression="snappy", use_dictionary=repetitive)


def read_part(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        return file.read(columns, use_threads=False)


def tables_of(parts: Sequence[Path], columns: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    return (read_part(path, columns).to_pandas() for path in parts)


def _ends_as_parquet(path: Path) -> bool:
    """All that can be told of a part from format version 1, which has no checksum."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 0))
        return file.read() == b"PAR1"


@dataclass(frozen=True)
class Store:
    """One output folder. Tables and files are named by their path in it, such as `catalog/picks`."""

    root: Path

    @property
    def state(self) -> Path:
        return self.root / ".relocate"

    @property
    def scratch(self) -> Path:
        """Unfinished writes. Emptied whenever the store is locked."""
        return self.state / "scratch"

    @property
    def work(self) -> Path:
        """Results of partitions and clusters, kept for later runs."""
        return self.state / "work"

    @property
    def exists(self) -> bool:
        return (self.state / "store.json").is_file()

    def create(self) -> None:
        if self.root.exists() and not self.root.is_dir():
            raise RelocateError(f"{self.root}: is a file, and the output must be a folder")
        if not self.exists:
            self._stamp()
        self.check()

    def _stamp(self) -> None:
        with atomic(self.state / "store.json") as draft:
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION}))

    def upgrade(self) -> None:
        """Prepare a locked store of an earlier version for a run. Each table keeps its version until it is replaced.

        The cached work goes first, in one step, and the new version is recorded last: an interrupted upgrade is
        simply done again.
        """
        if int(self._read_versioned(self.state / "store.json")["format_version"]) < FORMAT_VERSION:
            if self.work.exists():
                self.scratch.mkdir(exist_ok=True)
                remove(self.work.replace(self.scratch / uuid.uuid4().hex))
            self._stamp()

    def check(self) -> None:
        """Refuse a folder that is no store, or one from a later release."""
        if not self.exists:
            raise RelocateError(f"{self.root}: holds no results. Start with `relocate run` or `relocate ingest`")
        self._read_versioned(self.state / "store.json")

    def _read_versioned(self, path: Path) -> dict[str, Any]:
        try:
            content: dict[str, Any] = json.loads(path.read_text())
            version = int(content["format_version"])
        except (ValueError, KeyError, TypeError) as error:
            raise RelocateError(f"{path}: is damaged ({error})") from error
        if version > FORMAT_VERSION:
            raise RelocateError(
                f"{self.root}: has store format version {version}, and this release reads up to version "
                f"{FORMAT_VERSION}. Upgrade relocate"
            )
        return content

    @contextmanager
    def lock(self, name: str = "run") -> Iterator[None]:
        """Hold a lock that the operating system frees when the process ends, however it ends."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.state / f"{name}.lock", timeout=0, is_singleton=True)
        try:
            lock.acquire()
        except Timeout:
            raise RelocateError(f"{self.root}: another relocate run is using this folder") from None
        try:
            yield
        finally:
            lock.release()

    # Ownership: the store replaces only what it wrote.

    def _receipt(self, name: str) -> Path:
        return self.state / "written" / quote(name, safe="")

    def wrote(self, name: str) -> bool:
        return self._receipt(name).exists()

    def refuse_foreign(self, name: str) -> None:
        """Raise if writing the table or file `name` would destroy something that the store did not write."""
        path = self.root / name
        owned = self.wrote(name)
        if path.is_dir():
            ours = (lambda item: item.name == MANIFEST or _PART.fullmatch(item.name)) if owned else (lambda item: False)
            foreign = [item for item in sorted(path.iterdir()) if not ours(item)]
        else:
            foreign = [path] if path.exists() and not owned else []
        if foreign:
            raise RelocateError(f"{foreign[0]}: relocate did not write this and will not replace it. Move it away")

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a path to write to; on success it replaces the file or folder `name`."""
        self.refuse_foreign(name)
        with atomic(self.root / name, self.scratch) as draft:
            yield draft
            self._receipt(name).parent.mkdir(exist_ok=True)
            self._receipt(name).touch()

    def discard(self, name: str) -> bool:
        """Remove a table or file if the store wrote it, and its folder if that is then empty. True if it did."""
        if not self.wrote(name):
            return False
        path = self.root / name
        self.refuse_foreign(name)
        remove(path / MANIFEST if path.is_dir() else path)
        remove(path)
        self._receipt(name).unlink()
        if path.parent != self.root and path.parent.is_dir() and not any(path.parent.iterdir()):
            path.parent.rmdir()
        return True

    # Tables

    def write(self, name: str, data: pd.DataFrame | pa.Table, schema: pa.Schema) -> None:
        """Replace a table with `data`, as one part."""
        from relocate.catalog.schemas import conform

        with self._table(name, [None]) as (path,):
            write_part(conform(data, schema), path)

    def link(self, name: str, parts: Sequence[Path], schema: pa.Schema, keys: Sequence[str] | None = None) -> None:
        """Replace a table with finished part files, without copying them where the file system allows.

        `keys` names the content of each part, for the stages that reuse their results: see `keys`.
        """
        if not parts:
            self.write(name, schema.empty_table(), schema)
            return
        with self._table(name, keys or [None] * len(parts)) as targets:
            for source, target in zip(parts, targets, strict=True):
                link_or_copy(source, target)

    @contextmanager
    def _table(self, name: str, keys: Sequence[str | None]) -> Iterator[list[Path]]:
        parts = {f"part-{number:05}.parquet": key for number, key in enumerate(keys)}
        with self.writing(name) as draft:
            draft.mkdir()
            yield [draft / part for part in parts]
            checksums = {part: checksum(draft / part) for part in parts}
            manifest = {"format_version": FORMAT_VERSION, "parts": parts, "checksums": checksums}
            (draft / MANIFEST).write_text(json.dumps(manifest))

    def has(self, name: str) -> bool:
        """Whether a whole table, or a file, of this name is there."""
        return (self.root / name / MANIFEST).is_file() or (self.root / name).is_file()

    def _manifest(self, name: str) -> dict[str, Any]:
        folder = self.root / name
        if not (folder / MANIFEST).is_file():
            raise RelocateError(f"{folder}: the table is missing or unfinished. Run the stage that writes it")
        return self._read_versioned(folder / MANIFEST)

    def version_of(self, name: str) -> int:
        """The format version in which a table was written."""
        return int(self._manifest(name)["format_version"])

    def damage(self, name: str) -> str | None:
        """The first file of a table that is not as it was written, and what is wrong with it."""
        try:
            manifest = self._manifest(name)
        except RelocateError as error:
            return str(error)
        for part in manifest["parts"]:
            path = self.root / name / part
            wanted = manifest.get("checksums", {}).get(part)
            if not path.is_file():
                return f"{path}: is missing from its table"
            if not (matches(path, wanted) if wanted else _ends_as_parquet(path)):
                return f"{path}: is damaged"
        return None

    def keys(self, name: str) -> dict[Path, str | None]:
        """Each part file of a table, in order, with the key that its writer gave it. Raises if one is damaged."""
        parts = self._manifest(name)["parts"]
        if fault := self.damage(name):
            raise RelocateError(f"{fault}. Repeat the run that wrote it, which rebuilds it")
        return {self.root / name / part: key for part, key in parts.items()}

    def parts(self, name: str) -> list[Path]:
        return list(self.keys(name))

    def read(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A whole table. Picks and arrivals can be large: read those part by part."""
        import pyarrow as pa

        return pa.concat_tables(read_part(part, columns) for part in self.parts(name)).to_pandas()
