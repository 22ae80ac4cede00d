"""The tutorial's commands run, and print what it says. The help is in plain words."""

import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from typer.main import get_command
from typer.testing import CliRunner

from relocate.cli import app
from relocate.files import PACKAGE
from relocate.running import graph

PICTURES = PACKAGE.parent / "docs/pictures"


def _sketch(path):
    """So coarse that neither fonts nor a few pixels' shift matter."""
    with Image.open(path) as picture:
        return np.asarray(picture.convert("L").reduce(24), float)


def test_the_tutorial(tmp_path, monkeypatch):
    text, printed = (PACKAGE.parent / "docs/tutorial.md").read_text().partition("## 7.")[0], ""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(graph, "LAST", "evaluate")  # the report is written once, by the tutorial's own command
    for program, *arguments in map(shlex.split, re.findall(r"^    ((?:relocate|cp) .*)", text, re.MULTILINE)):
        if program == "cp":
            shutil.copy(*arguments)
            continue
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        printed += result.output
    for line in re.findall(r"^    (locate: .*)", text, re.MULTILINE):
        assert all(part.strip() in printed for part in line.split("…"))
    for path in re.findall(r"`((?:first|mended|changes)/[\w/.-]+)`", text):
        assert path.endswith("report.html") or (tmp_path / path).exists()
    assert pd.read_csv("edits.csv").value.tolist() == pytest.approx([-3], abs=0.4)
    assert pd.read_parquet("first/master/origins").note.str.contains("too far from its master").any()
    assert not (tmp_path / "mended/suggested-edits.csv").exists()

    def stated(pattern):
        return float(re.search(pattern, " ".join(text.split()))[1])

    changes, errors = (pd.read_csv(f"{name}/events.csv") for name in ("changes", "errors"))
    assert changes.shift_km.median() < stated(r"moved by less than ([\d.]+) km")
    assert errors.shift_km.median() == pytest.approx(stated(r"distance is about ([\d.]+) km"), rel=0.3)
    assert errors.smaj_km_b.median() == pytest.approx(stated(r"ellipse reaches ([\d.]+) km"), rel=0.15)
    late = pd.read_parquet("first/single/arrivals").query("event_id == '60' and station == 'Z0000'")
    assert late.residual_s.median() == pytest.approx(stated(r"residual at Z0000 is about ([\d.]+) s"), abs=0.5)
    assert pd.read_csv("first/catalog.csv")["flags"].isna().all()
    assert len(pd.read_csv("bulletin/stations.csv")) == stated(r"recorded at (\d+) stations")
    for name in ("map", "sections"):
        drawn, shown = (_sketch(folder / f"{name}.png") for folder in (tmp_path / "mended/figures", PICTURES))
        assert drawn.shape == shown.shape
        assert np.corrcoef(drawn.ravel(), shown.ravel())[0, 1] > 0.9, f"copy mended/figures/{name}.png to docs/pictures"


@pytest.mark.parametrize("command", get_command(app).commands)
def test_help_names_no_python_types(command):
    result = CliRunner().invoke(app, [command, "--help"])
    assert result.exit_code == 0
    assert not re.search(r"<\w|[<>]=|[{}]", result.output)


def test_the_list_of_commands_has_whole_sentences():
    assert "..." not in CliRunner().invoke(app, ["--help"]).output.split("Commands:")[1]
