import pytest
from formats.samples import placed, read, utc, write
from formats.test_dialects import values
from hypothesis import given, settings
from hypothesis import strategies as st

from relocate import RelocateError

PLACE = "station network latitude longitude elevation_m depth_m start end"

CHANNELS = """\
#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | Instrument | StartTime | EndTime
XX|HOLE||HNZ|1.5|2.5|300|0|An accelerometer|2000-01-01T00:00:00|
XX|HOLE|10|HHZ|1.5|2.5|300|0|At the surface|2006-01-01T00:00:00|
XX|HOLE|00|HHZ|1.5|2.5|200|100|In the borehole|2005-01-01T00:00:00|2010-01-01T00:00:00
XX|HOLE|00|HHN|1.5|2.5|200|100|In the borehole|2005-01-01T00:00:00|2010-01-01T00:00:00
XX|SEA||HHZ|3.5|359.5|-4000|4000|Its depth repeats the sea's|2000-01-01T00:00:00|2599-12-31T23:59:59
XX|BAD||HHZ|93.5|0|0|0||2000-01-01T00:00:00|
"""


def test_fdsn_channels_give_one_usual_sensor_at_a_time_and_each_location(tmp_path):
    found = read(write(tmp_path, CHANNELS))
    rows = list(zip(values(found.stations, "location"), values(found.stations, PLACE), strict=True))
    assert sorted(row[5] for (location,), row in rows if location) == [0, 100]
    assert [row for (location,), row in rows if not location] == [
        ["HOLE", "XX", 1.5, 2.5, 300, 0, utc("2000"), utc("2005")],
        ["HOLE", "XX", 1.5, 2.5, 300, 100, utc("2005"), utc("2010")],
        ["HOLE", "XX", 1.5, 2.5, 300, 0, utc("2010"), None],
        ["SEA", "XX", 3.5, -0.5, -4000, 0, utc("2000"), utc("2599-12-31 23:59:59")],
    ]
    assert [reject.line for reject in found.rejects] == [7]


def test_fdsn_stations(tmp_path):
    text = (
        "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\nNA|0123|1|2|3|Bay, Île|1964-01-01|"
    )
    assert values(read(write(tmp_path, text)).stations, PLACE) == [["0123", "NA", 1, 2, 3, 0, utc("1964"), None]]


@pytest.mark.parametrize(
    "content",
    [
        "0 Master\n# a comment\n" + placed(1, "5053", 7, "-41.25000  245.50000  1809   12", 66, "2008032 2008366"),
        "2\n" + placed(3, "50534115.00S11430000W1809", 34, "2008032 2008366"),
        "3 Generic\n" + placed(1, "5053", 22, "-41.2500 -114.5000  1809    12 2008032 2008366"),
        "sta,lat,lon,elev,start,end\n5053,-41.25,-114.5,1809,2008-02-01,2008-12-31",
    ],
    ids=["mloc 0", "mloc 2", "mloc 3", "csv"],
)
def test_an_epoch_includes_its_last_day(tmp_path, content):
    found = read(write(tmp_path, content))
    wanted = ["5053", -41.25, -114.5, 1809, utc("2008-02-01"), utc("2008-12-31 23:59:59.999999")]
    assert (found.rejects, values(found.stations, "station latitude longitude elevation_m start end")) == ([], [wanted])


XML = """\
<?xml version="1.0" encoding="UTF-8"?>
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">
<Network code="NA" startDate="1960-01-01T00:00:00Z">
<Station code="0123" startDate="1965-01-01T00:00:00Z">
<Latitude>1.5</Latitude><Longitude>359.5</Longitude><Elevation>300</Elevation><Site><Name>Île</Name></Site>
<Channel code="HHZ" locationCode="00" startDate="2005-01-01T01:00:00+01:00" endDate="2010-01-01T00:00:00Z">
<Latitude>1.5</Latitude><Longitude>359.5</Longitude><Elevation>200</Elevation><Depth>100</Depth></Channel>
<Channel code="HHZ" locationCode="00" startDate="2010-01-01T00:00:00Z">
<Latitude>1.5</Latitude><Longitude>359.5</Longitude><Elevation>300</Elevation><Depth>50</Depth></Channel>
</Station>
<Station code="SEA"><Latitude>3.5</Latitude><Longitude>4.5</Longitude><Elevation>-4000</Elevation></Station>
</Network>
</FDSNStationXML>
"""


@pytest.mark.parametrize(
    "saved", [*map(XML.encode, ("utf-8-sig", "utf-16", "latin-1")), XML.replace("\n", "")], ids=range(4)
)
def test_stationxml(tmp_path, saved):
    assert values(read(write(tmp_path, saved)).stations, PLACE) == [
        ["0123", "NA", 1.5, -0.5, 300, 0, utc("1965"), utc("2005")],
        ["0123", "NA", 1.5, -0.5, 300, 100, utc("2005"), utc("2010")],
        ["0123", "NA", 1.5, -0.5, 300, 50, utc("2010"), None],
        ["SEA", "NA", 3.5, 4.5, -4000, 0, None, None],
    ]


def test_stationxml_that_is_cut_off_keeps_its_whole_stations(tmp_path):
    found = read(write(tmp_path, XML[: XML.index("4.5")]))
    assert (set(found.stations.station), [reject.line for reject in found.rejects]) == ({"0123"}, [11])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<FDSNS", '<!DOCTYPE a [<!ENTITY b "c">]><FDSNS', "line 2: has a DOCTYPE"),
        ("Île", "<a>" * 200, "line 5: elements are nested deeper"),
        ("Île", "a" * 2**21, "line 5: a tag or text is longer"),
        ("</Site>", "", "line 10: is not well-formed"),
    ],
    ids=["entities", "nesting", "length", "syntax"],
)
def test_stationxml_beyond_the_limits(tmp_path, old, new, cause):
    with pytest.raises(RelocateError, match=cause):
        read(write(tmp_path, XML.replace(old, new)))


LISTS = [
    XML,
    CHANNELS,
    "0 Master\nAAA    41.12640 -114.85940  1809\nSEA    41.12640 -114.85940 -1809\n",
    "AAA, AAA, 1.5, 2.5, 3\nSEA, SEA, 1.5, 2.5, -3\n",
    "AAA 1.5 2.5\nSEA 1.5 2.5 -3\n",
    "sta,lat,lon,end\nAAA,1.5,2.5,2001-02-03\nSEA,1.5,2.5,\n",
]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    content=st.sampled_from(LISTS),
    share=st.floats(0, 1),
    length=st.integers(0, 9),
    insert=st.text('09.,-e "#|<é\0', max_size=4),
)
def test_damage_to_one_station_does_not_silently_lose_the_next(tmp_path_factory, content, share, length, insert):
    limit = content.rindex("\n", 0, content.index("SEA"))
    start = int(share * limit)
    try:
        found = read(
            write(tmp_path_factory.getbasetemp(), content[:start] + insert + content[min(start + length, limit) :])
        )
    except RelocateError:
        return
    assert found.rejects or "SEA" in set(found.stations.station)
