import bz2
import gzip
import lzma
import tarfile
import zipfile

import pandas as pd
import pytest
from formats.samples import ISF, MNF, PHA, PICKS, read, write

from relocate import RelocateError, api
from relocate.formats.plumbing import source as text
from relocate.formats.plumbing.archives import sources
from relocate.stages.ingest import parsing

SAVED = {
    "byte-order mark": lambda sample: sample.encode("utf-8-sig"),
    "utf-16": lambda sample: sample.encode("utf-16"),
    "utf-16 unmarked": lambda sample: sample.encode("utf-16-be"),
    "latin-1": lambda sample: sample.encode("latin-1"),
    "crlf": lambda sample: sample.replace("\n", "\r\n").encode(),
    "cr": lambda sample: sample.replace("\n", "\r").encode(),
    "no last line end": lambda sample: sample.rstrip().encode(),
    "gzip": lambda sample: gzip.compress(sample.encode()),
    "bzip2": lambda sample: bz2.compress(sample.encode("utf-16")),
    "xz": lambda sample: lzma.compress(sample.encode()),
}
SAMPLES = pytest.mark.parametrize("sample", [ISF, MNF, PHA, PICKS], ids=["isf", "mnf", "pha", "csv"])


def assert_same(found, wanted):
    assert not found.rejects
    pd.testing.assert_frame_equal(found.events, wanted.events)
    pd.testing.assert_frame_equal(found.picks, wanted.picks)


@SAMPLES
@pytest.mark.parametrize("saved", SAVED)
def test_the_way_of_saving_does_not_matter(tmp_path, sample, saved):
    assert_same(read(write(tmp_path, SAVED[saved](sample))), read(write(tmp_path, sample)))


@SAMPLES
@pytest.mark.parametrize("size", [7, 64, 301])
def test_block_size_does_not_matter(tmp_path, monkeypatch, sample, size):
    path = write(tmp_path, (sample * 2).replace("\n", "\r\n"))
    wanted = read(path)
    monkeypatch.setattr(text, "BLOCK_BYTES", size)
    monkeypatch.setattr(text, "_STEP_BYTES", size)
    assert_same(read(path), wanted)


def test_zip_members_are_read_and_hidden_ones_are_not(tmp_path):
    with zipfile.ZipFile(tmp_path / "both.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.gz", gzip.compress(MNF.encode()))
        archive.writestr("folder/b", PHA)
        archive.writestr("__MACOSX/._b", b"\0\5")
    assert list(read(tmp_path / "both.zip").events.event_id) == ["0007", "0016"]


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_tar_members_are_read(tmp_path, mode):
    with tarfile.open(tmp_path / "both", mode) as archive:
        for name, sample in (("./b", PHA), ("./a", MNF), ("./._a", "junk")):
            archive.add(write(tmp_path, sample), name)
    assert list(read(tmp_path / "both").events.event_id) == ["0007", "0016"]
    with pytest.raises(RelocateError, match=r"end early|cannot be read"):
        read(write(tmp_path, (tmp_path / "both").read_bytes()[: 1600 if mode == "w" else -40]))


def test_a_cut_off_gzip_keeps_its_whole_lines(tmp_path):
    rows = "".join(f"{number},A,P,2020-01-01T00:00:00Z,\n" for number in range(5000))
    found = read(write(tmp_path, gzip.compress((PICKS + rows).encode())[:-2000]))
    (reject,) = found.rejects
    assert "cut off" in reject.reason
    assert len(found.picks) == reject.line - 2 > 3000


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (bytes(range(8)) * 50, "binary"),
        (b"\x1f\x8b not really gzip", "cannot be read"),
        (b"Dear colleague,\nhere it is.\n", "none of the known formats"),
        (b"event_id,station,time\n1,A,2020-01-01T00:00:00\n", "no column phase"),
        (PICKS.encode() + b"x" * 2**21, "line 4: longer than the limit"),
    ],
    ids=range(6),
)
def test_a_file_that_is_no_bulletin_is_named_with_the_cause(tmp_path, content, cause):
    with pytest.raises(RelocateError, match=f"odd.*{cause}"):
        read(write(tmp_path, content, "odd"))


def test_a_bomb_is_refused_before_its_lines_are_parsed(tmp_path):
    bomb = write(tmp_path, gzip.compress(PICKS.encode()) + gzip.compress(b"\n" * 2**22) * 1024)
    source = next(sources(bomb))
    with pytest.raises(RelocateError, match="unpacks to over 200 times"):
        list(source.blocks())
    assert source.n_lines == 0


def test_an_endless_event_and_endless_rejects_are_refused(tmp_path, monkeypatch):
    for name in ("BLOCK_BYTES", "_STEP_BYTES", "MAX_HELD_LINES"):
        monkeypatch.setattr(text, name, 1000)
    with pytest.raises(RelocateError, match=r"line \d+: one event has over 1,000 lines"):
        read(write(tmp_path, PHA + "\n" * 5000))
    monkeypatch.setattr(parsing, "_MAX_REJECTS", 100)
    with pytest.raises(RelocateError, match=r"line 4: has 1 fields.*Over 100 lines could not be read"):
        api.read(write(tmp_path, PICKS + "x\n" * 5000))


def test_unpacking_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "FREE_BYTES", 1000)
    with pytest.raises(RelocateError, match="unpacks to over"):
        read(write(tmp_path, bz2.compress(PICKS.encode() + b"\n" * 10**6)))
