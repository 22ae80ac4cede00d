import pandas as pd
import pytest

from relocate import RelocateError, api

EVENT = """<event publicID="smi:o/query?eventid={id}&amp;format=xml"><preferredOriginID>smi:org/o/b</preferredOriginID>
<origin publicID="smi:org/o/a"><time><value>1969-12-31T23:59:58Z</value></time>
<latitude><value>1</value></latitude><longitude><value>2</value></longitude></origin>
<origin publicID="smi:org/o/b"><time><value>1969-12-31T23:59:59.5Z</value></time>
<latitude><value>-20.5</value></latitude><longitude><value>181</value></longitude><depth><value>12500</value></depth>
<originUncertainty><maxHorizontalUncertainty>1000</maxHorizontalUncertainty><confidenceLevel>39.35</confidenceLevel>
</originUncertainty><arrival publicID="smi:org/a"><pickID>smi:org/p/1</pickID><phase>Pn</phase></arrival></origin>
<pick publicID="smi:org/p/1"><time><value>1970-01-01T01:00:20.123456+01:00</value><uncertainty>0</uncertainty></time>
<waveformID networkCode="XX" stationCode="NAN"/><evaluationStatus>rejected</evaluationStatus></pick>
<pick publicID="smi:org/p/2"><time><value>{second}</value></time><waveformID networkCode="XX" stationCode="007"/>
<phaseHint>S</phaseHint></pick></event>
"""


def document(*seconds, head=""):
    events = "".join(EVENT.format(id=f"0{number}", second=second) for number, second in enumerate(seconds))
    body = f"<eventParameters>\n{events}</eventParameters>"
    return f'\n <?xml version="1.0"?>{head}<q:quakeml xmlns:q="q">{body}</q:quakeml>'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "events").write_text(text, encoding=encoding)
    return api.read(tmp_path / "events")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "")])
def test_values(tmp_path, encoding, newline):
    results = read(tmp_path, document(*["1970-01-01T00:00:40Z"] * 2).replace("\n", newline), encoding)
    assert results.table("catalog/events").event_id.tolist() == ["00", "01"]
    prime = results.table("catalog/origins").query("prime").iloc[1]
    assert prime[["latitude", "longitude", "depth_km", "smaj_km"]].tolist() == pytest.approx(
        [-20.5, -179, 12.5, 2.146], abs=1e-3
    )
    picks = results.table("catalog/picks")
    assert picks[["event_id", "station", "phase", "flagged"]][2:].to_numpy().tolist() == [
        ["01", "NAN", "Pn", True],
        ["01", "007", "S", True],
    ]
    assert picks.time[0] == pd.Timestamp("1970-01-01T00:00:20.123456Z")
    assert picks.time_error_s.isna().all()


def test_a_bad_pick_is_rejected_by_its_line(tmp_path):
    results = read(tmp_path, document("soon"))
    (reject,) = results.table("catalog/rejects").itertuples()
    assert (reject.line, "'soon'" in reject.reason) == (12, True)
    assert len(results.table("catalog/picks")) == 1


def test_a_cut_download_keeps_what_is_whole(tmp_path):
    results = read(tmp_path, document(*["1970-01-01T00:00:40Z"] * 2)[:-90])
    assert len(results.table("catalog/picks")) == 3
    assert "cut off" in results.table("catalog/rejects").reason[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document("&e;", head='<!DOCTYPE q [<!ENTITY e "1970-01-01T00:00:40Z">]>'), "no entities are resolved"),
        (document("<a>" * 200 + "</a>" * 200), "nested deeper than the limit of 100"),
        (document("<a>"), "line 12: is not well-formed"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(RelocateError, match=message):
        read(tmp_path, text)


def test_a_declared_encoding_is_honoured(tmp_path):
    text = document("1970-01-01T00:00:40Z").replace('"1.0"', '"1.0" encoding="windows-1251"').replace("NAN", "ОБН")
    assert read(tmp_path, text, "cp1251").table("catalog/picks").station[0] == "ОБН"
