"""Ask an FDSN web service, patiently, and take only whole replies."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from relocate import __version__
from relocate.errors import RelocateError

log = logging.getLogger(__name__)

_ATTEMPTS = 6
#: A request that can be made smaller is given up sooner, if its size may be why it fails.
_ATTEMPTS_BEFORE_HALVING = 2
_TIMEOUT_S = 600
_LONGEST_WAIT_S = 600
_BUSY = (429, 503)
_STRAINED = (408, 500, 502)
#: The specification has 413 for a request that asks too much. Some services say so with 400, or time out.
_TOO_LARGE = (413, 504)
_SAYS_TOO_LARGE = r"(?i)exceeds|too (large|many|much)|search limit"
#: By ObsPy's name of a data centre: the one that serves its events.
_EVENTS_AT = {"EARTHSCOPE+USGS": "USGS"}


class TooLarge(Exception):
    """The service wants a smaller request."""


class Refused(RelocateError):
    """The service will not answer this request, however often it is asked."""


@dataclass(frozen=True)
class Service:
    #: `event` or `station`.
    kind: str
    address: str
    #: Before each request. It doubles with each failure.
    pause_s: float = 1.0
    folder: str = "/fdsnws"

    @classmethod
    def of(cls, kind: str, name: str, pause_s: float) -> Service:
        """From an address, or the name by which ObsPy knows a data centre."""
        if re.match("https?://", name):
            return cls(kind, re.sub(r"/fdsnws(/.*)?$", "", name.rstrip("/")), pause_s)
        from obspy.clients.fdsn.header import URL_DEFAULT_SUBPATH, URL_MAPPING_SUBPATHS, URL_MAPPINGS

        centre = name.upper()
        if centre not in URL_MAPPINGS:
            raise RelocateError(f"{name}: give a service's address, or one of {', '.join(sorted(URL_MAPPINGS))}")
        centre = _EVENTS_AT.get(centre, centre) if kind == "event" else centre
        return cls(kind, URL_MAPPINGS[centre], pause_s, URL_MAPPING_SUBPATHS.get(centre, URL_DEFAULT_SUBPATH))

    @property
    def url(self) -> str:
        return f"{self.address}{self.folder}/{self.kind}/1/query"

    def query(
        self, parameters: Mapping[str, object], is_whole: Callable[[bytes], bool], *, divisible: bool = False
    ) -> bytes | None:
        """The reply, or None if the service has no data. A `divisible` request that keeps breaking is `TooLarge`."""
        url = f"{self.url}?{urlencode(parameters, safe=':,')}"
        request = Request(url, headers={"User-Agent": f"relocate/{__version__}"})
        wait_s = self.pause_s
        breaks = 0
        for attempt in range(1, _ATTEMPTS + 1):
            time.sleep(min(wait_s, _LONGEST_WAIT_S))
            wait_s = self.pause_s * 2 ** (attempt + 1)
            try:
                with urlopen(request, timeout=_TIMEOUT_S) as reply:
                    content: bytes = reply.read()
                    if reply.status == 204:
                        return None
                if is_whole(content):
                    return content
                fault = f"the reply is cut off or is no data: {_excerpt(content)}"
                breaks += 1
            except HTTPError as error:
                with error:
                    fault = f"status {error.code}: {_excerpt(error.read())}"
                if error.code in _TOO_LARGE or (error.code == 400 and re.search(_SAYS_TOO_LARGE, fault)):
                    raise TooLarge(fault) from None
                if error.code not in (*_BUSY, *_STRAINED):
                    raise Refused(f"{url}: {fault}") from None
                breaks += error.code in _STRAINED
                if (asked := error.headers.get("Retry-After", "")).isdigit():
                    wait_s = max(wait_s, float(asked))
            except (OSError, HTTPException) as error:
                fault = str(getattr(error, "reason", None) or type(error).__name__)
                breaks += not isinstance(error, URLError)  # with that, the service was not even reached
            log.warning("attempt %d of %d failed: %s", attempt, _ATTEMPTS, fault)
            if divisible and breaks >= _ATTEMPTS_BEFORE_HALVING:
                raise TooLarge(fault)
        raise RelocateError(f"{url}: {fault}. The same command resumes")


def _excerpt(content: bytes) -> str:
    return " ".join(content[:400].decode(errors="replace").split())
