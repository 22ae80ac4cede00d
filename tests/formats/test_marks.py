"""Which back azimuths and slownesses a bulletin says that it used."""

import numpy as np
import pandas as pd
import pytest

from relocate import api
from relocate.doubt.directions import BACK_AZIMUTH, SLOWNESS, marked_unused

PICK = """<pick publicID="p"><time><value>2020-01-01T00:00:05Z</value></time>
<waveformID networkCode="XX" stationCode="AAA"/><backazimuth><value>10</value></backazimuth>
<horizontalSlowness><value>12</value></horizontalSlowness></pick>"""
ORIGIN = """<origin publicID="o"><time><value>2020-01-01T00:00:00Z</value></time><latitude><value>1</value></latitude>
<longitude><value>2</value></longitude><arrival><pickID>p</pickID><phase>P</phase>{}</arrival></origin>"""
QUAKEML = f'<quakeml><eventParameters><event publicID="e">{PICK}{ORIGIN}</event></eventParameters></quakeml>'
SEISCOMP = f"<seiscomp><EventParameters>{PICK}{ORIGIN}</EventParameters></seiscomp>"


@pytest.mark.parametrize(
    ("document", "marks", "letters"),
    [
        (QUAKEML, "<backazimuthWeight>0.0</backazimuthWeight>", "T_?"),
        (
            QUAKEML,
            "<backazimuthWeight>0.5</backazimuthWeight><horizontalSlownessWeight>0</horizontalSlownessWeight>",
            "TA_",
        ),
        (
            SEISCOMP,
            "<backazimuthUsed>false</backazimuthUsed><horizontalSlownessUsed>true</horizontalSlownessUsed>",
            "T_S",
        ),
    ],
)
def test_weights_and_flags_become_defining_letters_and_survive_an_export(tmp_path, document, marks, letters):
    (path := tmp_path / "event.xml").write_text('<?xml version="1.0"?>\n' + document.format(marks))
    results = api.run(path, settings={"methods": ["single"]})
    assert results.table("catalog/picks").defining.tolist() == [letters]
    results.export(tmp_path / "again.xml")
    assert api.read(tmp_path / "again.xml").table("catalog/picks").defining.tolist() == [letters]


def test_an_origin_that_used_nothing_says_nothing():
    picks = pd.DataFrame({"event_id": list("aaaaab"), "defining": ["T__", "TA_", "T?S", "___", np.nan, "___"]})
    assert marked_unused(picks, BACK_AZIMUTH).tolist() == [True, False, False, True, False, False]
    assert marked_unused(picks, SLOWNESS).tolist() == [True, True, False, True, False, False]
