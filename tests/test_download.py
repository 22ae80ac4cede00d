"""`relocate download` against a mock of the FDSN's services on the loopback address."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from synthetic import settings
from typer.testing import CliRunner

from relocate.catalog.store import Store
from relocate.cli import app
from relocate.errors import RelocateError
from relocate.running.runner import run_up_to

DAYS = ["2020-01-03", "2020-01-09", "2020-01-20", "2020-03-05"]
STATION = (
    '<FDSNStationXML><Network code="XX"><Station code="AAA"><Latitude>1</Latitude><Longitude>2</Longitude>'
    "<Elevation>3</Elevation></Station></Network></FDSNStationXML>"
)


def quakeml(days, with_picks):
    events = ""
    for day in days:
        time = f"<time><value>{day}T12:00:00Z</value></time>"
        pick = f'<pick publicID="smi:x/p{day}">{time}<waveformID networkCode="XX" stationCode="AAA"/></pick>'
        events += f'<event publicID="smi:x/event?eventid={day}">{pick * with_picks}</event>\n'
    return f'<?xml version="1.0"?>\n<quakeml><eventParameters>\n{events}</eventParameters></quakeml>'


class Mock(BaseHTTPRequestHandler):
    def do_GET(self):
        server, query = self.server, dict(parse_qsl(urlsplit(self.path).query))
        server.requests.append(query)
        status, text = self.answer(query)
        fault = server.faults.pop(0) if server.faults and status == 200 else None
        self.send_response(fault if isinstance(fault, int) else status)
        self.end_headers()
        self.wfile.write((text[:-30] if fault == "cut" else text).encode())

    def answer(self, query):
        if "station" in query:
            return 200, STATION
        if "eventid" in query:
            return 200, quakeml([query["eventid"]], True)
        if self.server.habit == "refuses" and "includearrivals" in query:
            return 400, "includearrivals is only for one event"
        days = [day for day in DAYS if query["starttime"] <= f"{day}T12" <= query["endtime"]]
        if len(days) > 2:
            return 413, "too much"
        return (200, quakeml(days, self.server.habit == "gives")) if days else (204, "")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Mock) as mock:
        mock.requests, mock.faults, mock.habit = [], [], "gives"
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        mock.shutdown()


def download(server, folder, end="2020-04-01", box="170,190,-5,5"):
    words = ["download", "--service", f"http://127.0.0.1:{server.server_port}", "--pause", "0", "--box", box]
    result = CliRunner().invoke(
        app, [*words, "--out", str(folder), "--start", "2020-01-01", "--end", end], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output


def assert_whole(folder):
    run_up_to(settings(inputs=folder / "in", out=folder / "out"), "ingest")
    store = Store(folder / "out")
    assert sorted(f"{time:%F}" for time in store.read("catalog/picks").time) == DAYS
    assert store.read("catalog/stations").station.tolist() == ["AAA"]
    assert store.read("catalog/rejects").empty


@pytest.mark.parametrize("habit", ["gives", "refuses", "ignores"])
def test_every_event_comes_once_however_the_service_gives_arrivals(server, tmp_path, habit):
    server.habit, server.faults = habit, [503, "cut", 429]
    download(server, tmp_path / "in")
    assert_whole(tmp_path)
    assert (server.requests[0]["minlongitude"], server.requests[0]["maxlongitude"]) == ("170.0", "-170.0")


def test_a_later_call_asks_only_for_what_is_new(server, tmp_path):
    download(server, tmp_path / "in", "2020-02-01")
    server.requests.clear()
    download(server, tmp_path / "in")
    assert min(query["starttime"] for query in server.requests) == "2020-02-01T00:00:00"
    assert_whole(tmp_path)
    with pytest.raises(RelocateError, match="holds another search"):
        download(server, tmp_path / "in", box="0,1,0,1")


def test_a_download_that_fails_keeps_no_part_of_a_reply_and_resumes(server, tmp_path):
    server.faults = [None, *["cut"] * 6]
    with pytest.raises(RelocateError, match=r"cut off.*resumes"):
        download(server, tmp_path / "in")
    assert len(list((tmp_path / "in/events").iterdir())) == 1
    download(server, tmp_path / "in")
    assert_whole(tmp_path)
