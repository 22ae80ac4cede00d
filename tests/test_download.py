"""`relocate download` against a mock of the FDSN's services on the loopback address."""

import gzip
import json
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.error import URLError
from urllib.parse import parse_qsl, urlsplit

import pytest
from synthetic import settings
from typer.testing import CliRunner

from relocate.catalog.store import Store
from relocate.cli import app
from relocate.download import service
from relocate.download.folder import Download
from relocate.download.replies import Events
from relocate.errors import RelocateError
from relocate.running.runner import run_up_to

#: Each event's longitude.
EVENTS = {"2020-01-03": 175, "2020-01-09": 176, "2020-01-20": 177, "2020-03-05": -175}
DAYS = list(EVENTS)


def stationxml(codes):
    place = "<Latitude>1</Latitude><Longitude>2</Longitude><Elevation>3</Elevation>"
    stations = "".join(f'<Station code="{code}">{place}</Station>' for code in codes)
    return f'<FDSNStationXML><Network code="XX">{stations}</Network></FDSNStationXML>'


def quakeml(days, with_picks):
    events = ""
    for day in days:
        time = f"<time><value>{day}T12:00:00Z</value></time>"
        pick = f'<pick publicID="smi:x/p{day}">{time}<waveformID networkCode="XX" stationCode="S{day[-2:]}"/></pick>'
        events += f'<event publicID="smi:x/event?eventid={day}">{pick * with_picks}</event>\n'
    return f'<?xml version="1.0"?>\n<quakeml><eventParameters>\n{events}</eventParameters></quakeml>'


def length_of(query):
    return datetime.fromisoformat(query["endtime"]) - datetime.fromisoformat(query["starttime"])


class Mock(BaseHTTPRequestHandler):
    def do_GET(self):
        server, query = self.server, dict(parse_qsl(urlsplit(self.path).query))
        server.requests.append(query)
        status, text = self.answer(query)
        fault = server.faults.pop(0) if server.faults and status == 200 else server.fails(query)
        if fault == "silent":
            threading.Event().wait(0.15)
            return
        self.send_response(fault if isinstance(fault, int) else 200 if fault else status)
        self.send_header("Retry-After", "77" if fault == 429 else "soon")
        self.end_headers()
        self.wfile.write((text[:-30] if fault == "cut" else text).encode())

    def answer(self, query):
        if "station" in query:
            codes = [code for code in query["station"].split(",") if (code == "S05") == self.path.startswith("/other")]
            return (200, stationxml(codes)) if codes else (204, "")
        if self.server.habit == "refuses" and "includearrivals" in query:
            return 400, "includearrivals is not allowed"
        if "eventid" in query:
            return 200, quakeml([query["eventid"]], True)
        west, east = (float(query[f"{end}longitude"]) for end in ("min", "max"))
        if west > east:
            return 400, "minlongitude must be less than maxlongitude"
        days = [
            day for day in DAYS if query["starttime"] <= f"{day}T12" <= query["endtime"] and west <= EVENTS[day] <= east
        ]
        if len(days) > 2:
            return (413, "") if self.server.habit == "gives" else (400, "exceeds the search limit")
        return (200, quakeml(days, self.server.habit == "gives")) if days else (204, "")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Mock) as mock:
        mock.requests, mock.faults, mock.habit, mock.fails, mock.waits = [], [], "gives", lambda query: None, []
        monkeypatch.setattr(service, "time", SimpleNamespace(sleep=mock.waits.append))
        mock.address = f"http://127.0.0.1:{mock.server_port}"
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        mock.shutdown()


def download(server, folder, *more, start="2020-01-01", end="2020-04-01", box="170,190,-5,5"):
    """Returns the requests that it made, and leaves what it printed in `server.printed`."""
    server.requests.clear()
    words = [
        "download",
        "--service",
        server.address,
        "--box",
        box,
        "--out",
        str(folder),
        "--start",
        start,
        "--end",
        end,
    ]
    result = CliRunner().invoke(app, [*words, *more], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    server.printed = result.output
    return list(server.requests)


def assert_whole(folder, stations=("S03", "S09", "S20")):
    run_up_to(settings(inputs=folder / "in", out=folder / "out"), "ingest")
    store = Store(folder / "out")
    assert sorted(f"{time:%F}" for time in store.read("catalog/picks").time) == DAYS
    assert sorted(store.read("catalog/stations").station) == list(stations)
    assert store.read("catalog/rejects").empty


@pytest.mark.parametrize("habit", ["gives", "refuses", "ignores"])
def test_every_event_comes_once_however_the_service_gives_arrivals(server, tmp_path, habit):
    server.habit, server.faults = habit, [503, "cut", 429]
    download(server, tmp_path / "in")
    assert_whole(tmp_path)
    assert "Fetched 4 new events" in server.printed and "sought 4 new stations" in server.printed
    assert "no picks" not in server.printed and "lost" not in server.printed
    later = download(server, tmp_path / "in", end="2020-04-02")
    assert ["includearrivals" in query for query in later] == [habit == "gives"] * 2


@pytest.mark.parametrize(
    ("box", "wanted"),
    [
        ("170,190,-5,5", {(170, 180), (-180, -170)}),
        ("0,360,-5,5", {(-180, 180)}),
        ("180,350,-5,5", {(180, 180), (-180, -10)}),
    ],
)
def test_no_box_crosses_the_antimeridian(server, tmp_path, box, wanted):
    asked = [query for query in download(server, tmp_path, box=box) if "starttime" in query]
    assert {(float(query["minlongitude"]), float(query["maxlongitude"])) for query in asked} == wanted


def test_a_later_call_asks_only_for_what_is_new(server, tmp_path):
    download(server, tmp_path / "in", start="2020-01-05", end="2020-02-01")
    asked = [
        (query["starttime"], query["endtime"]) for query in download(server, tmp_path / "in") if "endtime" in query
    ]
    assert [(first[5:10], last[5:10]) for first, last in asked[::2]] == [
        ("01-01", "01-05"),
        ("02-01", "03-04"),
        ("03-04", "04-01"),
    ]
    assert_whole(tmp_path)
    assert download(server, tmp_path / "in") == download(server, tmp_path / "in", end="2020-01-03") == []
    with pytest.raises(RelocateError, match="holds another search"):
        download(server, tmp_path / "in", box="0,1,0,1")


def test_an_earlier_call_stops_at_its_own_end(server, tmp_path):
    download(server, tmp_path, start="2020-03-01")
    assert (
        max(query.get("endtime", "") for query in download(server, tmp_path, end="2020-01-10")) == "2020-01-10T00:00:00"
    )


def test_the_future_is_left_for_later(server, tmp_path):
    assert download(server, tmp_path, start="2999-01-01", end="2999-01-02") == []


@pytest.mark.parametrize("fault", ["cut", 408, 500, 502, 504, "silent"])
def test_a_window_that_keeps_failing_is_halved(server, tmp_path, monkeypatch, fault):
    server.fails = lambda query: fault if "endtime" in query and length_of(query) > timedelta(days=30) else None
    if fault == "silent":
        monkeypatch.setattr(service, "_TIMEOUT_S", 0.1)
    asked = download(server, tmp_path / "in", box="176,190,-5,5")
    lengths = [length_of(query).days for query in asked if "endtime" in query]
    assert lengths[: 5 + (fault != 504)] == [32] * (1 + (fault != 504)) + [16, 16, 20, 20]
    assert "Fetched 3 new events" in server.printed


def test_a_busy_service_is_given_time_and_no_smaller_window(server, tmp_path):
    statuses = iter([503, 429, 503, 503, 503, 503])
    server.fails = lambda query: next(statuses)
    with pytest.raises(RelocateError, match=r"status 503.*resumes"):
        download(server, tmp_path)
    assert server.waits == [1, 4, 77, 16, 32, 64]
    assert {length_of(query).days for query in server.requests} == {32}


def test_a_service_that_is_not_reached_is_given_no_smaller_window(server, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise URLError("connection refused")

    monkeypatch.setattr(service, "urlopen", refuse)
    with pytest.raises(RelocateError, match=r"connection refused\. The same command resumes"):
        download(server, tmp_path, "--pause", "20")
    assert server.waits == [20, 80, 160, 320, 600, 600]


@pytest.mark.parametrize(
    ("fault", "complaint"), [("cut", r"cut off.*resumes"), (413, "even a minute"), (403, "status 403")]
)
def test_a_download_that_fails_keeps_no_part_of_a_reply_and_resumes(server, tmp_path, fault, complaint):
    server.fails = lambda query: fault if query["starttime"] > "2020-01-02" else None
    with pytest.raises(RelocateError, match=complaint):
        download(server, tmp_path / "in")
    assert len(list((tmp_path / "in/events").iterdir())) == 1
    assert fault == 403 or 30 <= length_of(server.requests[-1]).total_seconds() <= 60
    server.fails = lambda query: None
    download(server, tmp_path / "in")
    assert_whole(tmp_path)


@pytest.mark.parametrize("habit", ["gives", "ignores"])
def test_a_lost_file_is_fetched_again(server, tmp_path, habit):
    server.habit = habit
    download(server, tmp_path / "in")
    for path in tmp_path.glob("in/*/*.gz"):
        if b"S03" in gzip.decompress(path.read_bytes()):
            path.unlink()
    asked = download(server, tmp_path / "in")
    assert "1 windows have lost a file" in server.printed
    assert max(query.get("endtime", "") for query in asked) == "2020-01-17T00:00:00"
    assert [query["eventid"] for query in asked if "eventid" in query] == DAYS[:1] * (habit == "ignores")
    assert_whole(tmp_path)


def test_another_service_is_asked_for_the_stations_that_are_missing(server, tmp_path):
    download(server, tmp_path / "in")
    asked = download(server, tmp_path / "in", "--station-service", f"{server.address}/other/fdsnws/station/1/")
    assert [query["station"] for query in asked] == ["S05"]
    assert_whole(tmp_path, ("S03", "S05", "S09", "S20"))


@pytest.mark.parametrize(("fault", "counts"), [(500, [4, 4, 2, 2, 1, 1, 1, 1]), (404, [4])])
def test_stations_are_asked_for_in_smaller_lots_or_left_for_later(server, tmp_path, fault, counts):
    server.fails = lambda query: fault if "," in query.get("station", "") else None
    asked = download(server, tmp_path)
    assert [query["station"].count(",") + 1 for query in asked if "station" in query] == counts
    assert ("4 stations were not fetched" in server.printed) == (fault == 404)


def test_an_event_that_is_listed_and_not_given_is_named(server, tmp_path):
    server.habit, server.fails = "ignores", lambda query: 204 if query.get("eventid") == DAYS[1] else None
    download(server, tmp_path)
    assert f"lists the event {DAYS[1]}, and then does not give it" in server.printed


def test_a_reply_that_may_have_met_a_limit_is_halved(server, tmp_path, monkeypatch):
    monkeypatch.setattr("relocate.download.folder._SUSPICIOUS_COUNT", 2)
    download(server, tmp_path)
    assert [len(Events.of(gzip.decompress(path.read_bytes())).event_ids) for path in tmp_path.glob("events/*")] == [
        1
    ] * 4


def test_a_folder_of_the_last_release_goes_on(server, tmp_path):
    box = {"minlongitude": 170, "maxlongitude": -170, "minlatitude": -5, "maxlatitude": 5}
    state = {"windows": [["2020-01-01T00:00:00", "2020-03-01T00:00:00"]], "stations": [], "stations_sought": []}
    (tmp_path / ".download.json").write_text(json.dumps(state | {"asked": {"service": server.address, **box}}))
    assert download(server, tmp_path)[0]["starttime"] == "2020-03-01T00:00:00"


@pytest.mark.parametrize("name", ["ISC", "ingv", "IRISPH5", "EARTHSCOPE+USGS"])
@pytest.mark.parametrize("kind", ["event", "station"])
@pytest.mark.filterwarnings("ignore")
def test_names_lead_where_obspys_do(name, kind):
    """Neither asks anything: they only make the address."""
    from obspy.clients.fdsn import Client, header

    if name.upper() not in header.URL_MAPPINGS:
        pytest.skip("this ObsPy does not know the name")
    assert service.Service.of(kind, name, 1).url == Client(name, _discover_services=False)._build_url(kind, "query")


def test_an_events_id_is_found_in_any_agencys_form():
    ids = [
        "smi:ISC/evid=600",
        "smi:webservices.ingv.it/fdsnws/event/1/query?eventId=7&amp;x=1",
        "smi:org.gfz/geofon/gfz2020",
    ]
    text = "".join(f'<event publicID="{name}"/>' for name in ids)
    assert Events.of(f"<quakeml>{text}</quakeml>".encode()).event_ids == ["600", "7", "gfz2020"]
    assert Events.of(b"<html><p>Sorry</p></html>") is None


def test_a_damaged_record_of_what_was_fetched_is_named(server, tmp_path):
    (tmp_path / ".download.json").write_text("{")
    with pytest.raises(RelocateError, match=r"\.download\.json: is damaged"):
        Download(tmp_path, service.Service.of("event", server.address, 1), {"minlongitude": 0, "maxlongitude": 1})
