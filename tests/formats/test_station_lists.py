import pytest
from formats.samples import placed, read, utc, write
from formats.test_dialects import values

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


def test_fdsn_channels_give_one_sensor_at_a_time(tmp_path):
    found = read(write(tmp_path, CHANNELS))
    assert values(found.stations, PLACE) == [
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
