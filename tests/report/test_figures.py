"""A figure is read as a person would read it: each mark against the names of the ticks."""

import re
from contextlib import closing
from dataclasses import replace
from typing import get_args

import numpy as np
import pypdfium2
import pytest
from PIL import Image

from relocate.report import static
from relocate.report.axis import names_of, round_values
from relocate.report.chart import MANY, Chart, Field, Scale, Series, Symbol
from relocate.report.layout import arrange

RED = (255, 0, 0)
RED_TO_BLUE = ("#ff0000", "#0000ff")


class Printed:
    def __init__(self, folder, *charts):
        static.save(charts, folder / "figure.png", folder / "figure.pdf")
        self.pixels = np.asarray(Image.open(folder / "figure.png"), int)
        with closing(pypdfium2.PdfDocument(folder / "figure.pdf")) as document:
            page = document[0]
            letters = page.get_textpage()
            self.text = letters.get_text_range()
            self.boxes = np.array([letters.get_charbox(letter) for letter in range(len(self.text))])
            self.n_marks = len(list(page.get_objects()))

    def word(self, text):
        """The middle of it, in points from the lower left corner."""
        boxes = self.boxes[slice(*re.search(rf"\b{text}\b", self.text).span())]
        return (boxes[:, :2].min(axis=0) + boxes[:, 2:].max(axis=0)) / 2

    def dots(self, colour):
        rows, columns = np.nonzero(np.abs(self.pixels - colour).max(axis=2) < 10)
        return np.column_stack([columns + 0.5, len(self.pixels) - rows - 0.5]) * 72 / 200

    def colour_at(self, x, y):
        return self.pixels[int(len(self.pixels) - y * 200 / 72), int(x * 200 / 72)]


@pytest.mark.parametrize("downward", [False, True])
@pytest.mark.parametrize(("x", "log_x"), [([10, 50, 90], False), ([0.2, 10, 300], True)])
def test_a_point_lies_at_the_ticks_of_its_values(tmp_path, x, log_x, downward):
    series = [Series("", x, [200, 600, 900]), Series("", x[1:2], [600], "#ff0000")]
    figure = Printed(tmp_path, Chart("Title", "along", "up", series, log_x=log_x, downward=downward))
    assert figure.dots(RED).mean(axis=0) == pytest.approx([figure.word(str(x[1]))[0], figure.word("600")[1]], abs=0.7)
    assert (figure.word("800")[1] < figure.word("600")[1]) == downward
    if log_x:
        decades = [figure.word(name)[0] for name in ("1", "10", "100")]
        assert decades[2] - decades[1] == pytest.approx(decades[1] - decades[0], abs=0.7)


@pytest.mark.parametrize("kind", ["points", "cells", "bands"])
def test_a_value_has_the_colour_that_the_bar_gives_it(tmp_path, kind):
    x, y = np.meshgrid([20, 40, 60], [200, 400, 600])
    values = 3000 + 4000 * (x > 50)
    scales = [Scale("speed", 1000, 9000, RED_TO_BLUE)]
    chart = Chart("Title", "along", "up", [], window=(10, 70, 100, 700))
    if kind == "bands":
        chart = replace(chart, filled=Field(x[0], y[:, 0], values + 500, [1000, 3000, 7000, 9000], "speed"))
    else:
        series = Series("", x.ravel(), y.ravel(), kind=kind, size=14, values=values.ravel())
        chart = replace(chart, series=[series], scales=scales)
    figure = Printed(tmp_path, chart)
    shown = []
    for across, value in (("40", "3000"), ("60", "7000")):
        left, level = figure.word(value)
        shown.append(figure.colour_at(figure.word(across)[0] - 0.5, figure.word("400")[1]))
        assert shown[-1].tolist() == figure.colour_at(left - 18, level + 1).tolist()
    assert shown[0].tolist() != shown[1].tolist()


def test_a_gap_breaks_a_line_and_the_window_cuts_it(tmp_path):
    line = Series("", [-500, 40, np.nan, 60, 500], [400] * 5, "#ff0000", "lines", size=10)
    figure = Printed(tmp_path, Chart("Title", "along", "up", [line], window=(20, 80, 100, 700)))
    x = np.unique(figure.dots(RED)[:, 0])
    gap = np.argmax(np.diff(x))
    ticks = [figure.word(name)[0] for name in ("20", "40", "60", "80")]
    assert x[[0, gap, gap + 1, -1]] == pytest.approx(ticks, abs=1)


def test_a_crowd_looks_the_same_without_the_points_that_others_cover(tmp_path, monkeypatch):
    x, y, values = np.random.default_rng(1).normal(size=(3, 5 * MANY))
    crowd = Series("", x.round(1), y.round(1), values=values, size=3)
    chart = Chart("Title", "along", "up", [crowd], scales=[Scale("speed", -2, 2, RED_TO_BLUE)])
    thinned = Printed(tmp_path, chart)
    monkeypatch.setattr("relocate.report.marks._on_top", lambda x, *_: np.ones(len(x), bool))
    whole = Printed(tmp_path, chart)
    assert thinned.n_marks < whole.n_marks / 5
    inked = [figure.pixels[..., 1] < 128 for figure in (thinned, whole)]
    assert inked[0].sum() == pytest.approx(inked[1].sum(), rel=0.3)  # rims are darker where points pile up
    solid = thinned.pixels[..., 1] == 0
    assert np.abs(thinned.pixels - whole.pixels)[solid].mean() < 2


@pytest.mark.parametrize("symbol", get_args(Symbol))
def test_a_symbol_is_centred_on_its_point_and_hollow_if_open(tmp_path, symbol):
    series = Series("", [40], [400], "#ff0000", size=30, symbol=symbol)
    figure = Printed(tmp_path, Chart("Title", "along", "up", [series], window=(20, 80, 100, 700)))
    centre = figure.word("40")[0], figure.word("400")[1]
    assert figure.dots(RED).mean(axis=0) == pytest.approx(centre, abs=1.5)
    assert (figure.colour_at(*centre).min() == 255) == symbol.endswith("-open") or symbol == "cross"


@pytest.mark.parametrize("values", [[], [np.nan], [0.0], [5e6, 5e6]])
@pytest.mark.parametrize("options", [{}, {"log_x": True}, {"window": (3, 3, np.nan, np.nan)}])
def test_a_chart_with_next_to_nothing_keeps_its_words(tmp_path, values, options):
    series = [Series("Ústí ($1)", values, values, values=values), Series("", values, values, kind="lines")]
    only = values[0] if values else 2
    chart = Chart("Гора A′", "along", "up", series, scales=[Scale("speed", only, only)], **options)
    words = Printed(tmp_path, chart).text
    assert "Гора A′" in words
    assert ("Ústí ($1)" in words) == bool(values)


@pytest.mark.parametrize(
    ("ends", "names"),
    [
        ((-0.3, 0.3), "−0.2 0.0 0.2"),
        ((0, 1), "0.00 0.25 0.50 0.75 1.00"),
        ((4_100_020, 4_100_390), "4100100 4100200 4100300"),
    ],
)
def test_ticks_are_round(ends, names):
    assert names_of(round_values(*ends, 4)) == names.split()


def test_three_maps_with_a_colour_bar_each_take_two_rows_and_are_of_one_size():
    field = Field(np.arange(2), np.arange(2), np.eye(2), [0, 1], "km")
    panels = arrange([Chart("Title", "", "", [], true_scale=True, window=(0, 1, 0, 1), filled=field)] * 3)[0]
    assert panels[0].top == panels[1].top < panels[2].top
    assert np.array([(panel.width, panel.height) for panel in panels]) == pytest.approx(panels[0].width)
