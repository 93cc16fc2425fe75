"""A stand-in for every service: an HTTPS proxy on loopback that answers in their place.

It has its own certificate authority, so the real host names, TLS and cookies are exercised. It
opens no connection of its own, and refuses any host that it does not play.
"""

import base64
import contextlib
import io
import json
import re
import secrets
import ssl
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit

import shapely
import trustme

from tests.download.holdings import (
    CDDIS,
    CODE,
    EXTRACTOR,
    GLO30,
    GLO90,
    IONEX,
    NISAR,
    ORBITS,
    WATER,
)

CMR, LOGIN = "cmr.earthdata.nasa.gov", "urs.earthdata.nasa.gov"
CUMULUS, DATAPOOL = "cumulus.asf.alaska.edu", "sentinel1.asf.alaska.edu"
AUTH = "auth.asf.alaska.edu"
SIGNED = "signed.s3.us-west-2.amazonaws.com"
HOSTS = (
    *(CMR, LOGIN, CUMULUS, DATAPOOL, SIGNED, EXTRACTOR, ORBITS, IONEX, GLO30, GLO90, NISAR),
    *("github.com", "objects.githubusercontent.com", "cdn.proj.org", AUTH, CODE, CDDIS, WATER),
)
USER, PASSWORD, TOKEN = "ada", "c0rrect-h0rse", "t0ken-0f-ada"
BASIC = "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()
SIGNATURE = "s1gnature"


@dataclass
class Request:
    host: str
    path: str
    query: dict
    headers: object
    answer_bytes: int = 0

    @property
    def address(self):
        return self.host + self.path


@dataclass
class Answer:
    status: int = 200
    headers: dict = field(default_factory=dict)
    body: object = b""  # bytes, or a Path
    start: int = 0
    stop: int | None = None
    cut_after: int | None = None  # bytes, after which `then` is called and the connection ends
    then: object = None


def redirect(url, status=302, **headers):
    return Answer(status, {"Location": url} | {k.replace("_", "-"): v for k, v in headers.items()})


class StandIn:
    def __init__(self, folder):
        authority, self._tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert(*HOSTS).configure_cert(self._tls)
        self._certificate = folder / "authority.pem"
        authority.cert_pem.write_to_path(self._certificate)
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.stand_in, self._server.tls = self, self._tls
        self._server.handle_error = lambda *_: None  # clients hang up
        self._lock, self.now = threading.Lock(), threading.local()
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        self.reset(None)

    def reset(self, holdings):
        self.holdings, self.log, self.strays, self._faults = holdings, [], [], []
        self.cookies, self.licence_accepted = set(), True
        self.page_size, self.bytes_a_second, self.round_trip_s = 2000, None, 0.0

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def environment(self, home):
        """The variables that send every request here. None unsets one."""
        proxy = f"http://127.0.0.1:{self._server.server_port}"
        proxies = {"https_proxy": proxy, "http_proxy": proxy, "all_proxy": None, "no_proxy": None}
        return {
            **proxies,
            **{name.upper(): value for name, value in proxies.items()},
            "REQUESTS_CA_BUNDLE": str(self._certificate),
            "CSLC_S1_DOWNLOAD_CACHE": str(home / "cache"),
            # Our geoid and burst database are made up, and so lack the digests of the real ones.
            "CSLC_S1_GEOID_URL": "https://cdn.proj.org",
            "CSLC_S1_BURST_DB_URL": "https://github.com/opera-adt/burst_db/releases/download",
            "NETRC": str(home / "netrc"),
            "EARTHDATA_USERNAME": USER,
            "EARTHDATA_PASSWORD": PASSWORD,
            "EARTHDATA_TOKEN": None,
        }

    def fail(self, pattern, fault, times=1):
        """Answers the next requests whose address matches with `fault`, or with `fault(answer)`."""
        self._faults.append([pattern, fault, times])

    def asked(self, pattern):
        return [request for request in self.log if re.search(pattern, request.address)]

    def sent_bytes(self, pattern):
        return sum(request.answer_bytes for request in self.asked(pattern))

    def answer(self, request):
        with self._lock:
            self.log.append(request)
            self.now.request = request  # for a fault that depends on it
            faults = (f for f in self._faults if f[2] and re.search(f[0], request.address))
            if fault := next(faults, None):
                fault[2] -= 1
        play = {
            CMR: self._search,
            LOGIN: self._authorize,
            CUMULUS: self._set_cookie,
            DATAPOOL: self._trade_token,
            EXTRACTOR: self._protected,
            AUTH: self._login_service,
            NISAR: self._protected,
            CDDIS: self._protected,
            CODE: self._sign,
            "github.com": self._sign,
            SIGNED: self._signed,
        }.get(request.host, self._public)
        if fault and not callable(fault[1]):
            return fault[1]
        return fault[1](play(request)) if fault else play(request)

    def _search(self, request):
        hits = [r for r in self.holdings.records if _matches(r["umm"], request.query)]
        hits.sort(key=lambda r: _span(r["umm"])[1], reverse=True)
        first = int(request.headers.get("CMR-Search-After", 0))
        items = hits[first : first + min(int(request.query["page_size"][0]), self.page_size)]
        headers = {"CMR-Hits": len(hits), "Content-Type": "application/json"}
        headers |= {"CMR-Search-After": first + len(items)} if items else {}
        body = json.dumps({"hits": len(hits), "took": 1, "items": items}).encode()
        return Answer(200, headers, body)

    def _authorize(self, request):
        if request.headers.get("Authorization") != BASIC:
            return Answer(401, body=b"HTTP Basic: Access denied.")
        result = {"code": "granted"}
        if not self.licence_accepted:
            result = {"error": "access_denied", "error_msg": "Pre authorization required"}
        state = {"state": request.query["state"][0]} if "state" in request.query else {}
        return redirect(f"{request.query['redirect_uri'][0]}?{urlencode(result | state)}")

    def _set_cookie(self, request):
        if request.query.get("code") != ["granted"]:
            return Answer(401, body=b"<html>Could not log in</html>")
        target = request.query.get("state", ["/"])[0]
        if request.host == CDDIS:
            target = target.replace("https:", "http:")
        return redirect(target, 301, Set_Cookie=self._cookie(request.host))

    def _login_service(self, request):
        """The extractor's own chain, on both sides of the login host."""
        if request.path.startswith("/loginservice/in/"):
            wanted = request.path.removeprefix("/loginservice/in/")
            query = urlencode({"redirect_uri": f"https://{AUTH}/login", "state": wanted})
            return redirect(f"https://{LOGIN}/oauth/authorize?{query}")
        state = request.query["state"][0]
        if request.path == "/loginservice/out":
            return redirect(state, Set_Cookie=self._cookie(AUTH))
        if request.query.get("code") != ["granted"]:
            return Answer(401, body=b"<html>Could not log in</html>")
        return redirect(f"/loginservice/out?{urlencode({'state': state})}", 301)

    def _cookie(self, host):
        self.cookies.add(value := secrets.token_hex(4))
        if host in (NISAR, CDDIS):
            return f"own-urs={value}; Path=/"
        return f"asf-urs={value}; Path=/; Domain=.asf.alaska.edu"

    def _trade_token(self, request):
        if request.headers.get("Authorization") != f"Bearer {TOKEN}":
            return redirect(f"https://{LOGIN}/oauth/authorize")
        if not self.licence_accepted:
            return Answer(403, body=b'{"error_description": "EULA Acceptance Failure"}')
        return Answer(200, {"Set-Cookie": self._cookie(request.host)}, b"<metadata/>")

    def _protected(self, request):
        if request.path == "/login":
            return self._set_cookie(request)
        cookie = re.search(r"-urs=(\w+)", request.headers.get("Cookie", ""))
        if request.host != EXTRACTOR and request.headers.get("Authorization") == f"Bearer {TOKEN}":
            return self._sign(request)
        if not cookie and request.host == EXTRACTOR:
            return redirect(f"https://{AUTH}/loginservice/in/https://{request.address}", 307)
        if not cookie:
            back = f"https://{request.host}/login"
            query = urlencode({"redirect_uri": back, "state": f"https://{request.address}"})
            return redirect(f"https://{LOGIN}/oauth/authorize?{query}")
        return self._sign(request) if cookie[1] in self.cookies else Answer(403)

    def _sign(self, request):
        if request.address not in self.holdings.files:
            return Answer(404)
        return redirect(f"https://{SIGNED}/{request.address}?Signature={SIGNATURE}", 307)

    def _signed(self, request):
        if "Authorization" in request.headers or request.query.get("Signature") != [SIGNATURE]:
            return Answer(400)
        return self._file(request, request.path[1:])

    def _public(self, request):
        if request.address == f"{ORBITS}/":
            return self._listing(request.query)
        return self._file(request, request.address)

    def _listing(self, query):
        prefix, marker = (f"{ORBITS}/{query.get(key, [''])[0]}" for key in ("prefix", "marker"))
        files = self.holdings.files
        found = sorted(name for name in files if name.startswith(prefix) and name > marker)
        items = "".join(
            f"<Contents><Key>{name.partition('/')[2]}</Key><Size>{len(files[name])}</Size>"
            f"<ETag>&quot;{self.holdings.etag(name)}&quot;</ETag></Contents>"
            for name in found[: self.page_size]
        )
        body = (
            '<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/"><IsTruncated>'
            f"{str(len(found) > self.page_size).lower()}</IsTruncated>{items}</ListBucketResult>"
        )
        return Answer(body=body.encode())

    def _file(self, request, address):
        if (content := self.holdings.files.get(address)) is None:
            return Answer(404)
        size, headers = _size(content), {"ETag": f'"{self.holdings.etag(address)}"'}
        if name := self.holdings.names.get(address):
            headers["Content-Disposition"] = f"attachment; filename={name}"
        if not (asked := re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", ""))):
            return Answer(200, headers, content)
        start, stop = int(asked[1]), min(int(asked[2] or size) + 1, size)
        if start >= size:
            return Answer(416)
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
        return Answer(206, headers, content, start, stop)


class _Server(ThreadingHTTPServer):
    request_queue_size = 64  # range requests open many connections at once


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    host = None

    def log_message(self, *_):
        pass

    def do_CONNECT(self):
        host, _, port = self.path.partition(":")
        if host not in HOSTS or port != "443":
            return self._refuse()
        self.send_response(200)
        self.end_headers()
        self.host, self.close_connection = host, False
        self.request = self.server.tls.wrap_socket(self.connection, server_side=True)
        self.setup()

    def finish(self):
        super().finish()
        self.request.close()

    def do_GET(self):
        if self.host is None:
            return self._refuse()
        url = urlsplit(self.path)
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        request = Request(self.host, url.path, parse_qs(form or url.query), self.headers)
        answer = self.server.stand_in.answer(request)
        request.answer_bytes = (answer.stop or _size(answer.body)) - answer.start
        time.sleep(self.server.stand_in.round_trip_s)
        self._send(answer)

    do_POST = do_GET

    def _refuse(self):
        self.server.stand_in.strays.append(self.path)
        self.send_error(403)

    def _send(self, answer):
        body, rate = answer.body, self.server.stand_in.bytes_a_second
        length = (answer.stop or _size(body)) - answer.start
        self.send_response(answer.status)
        for name, value in (answer.headers | {"Content-Length": length}).items():
            self.send_header(name, str(value))
        self.end_headers()
        wanted, began_s = min(length, answer.cut_after or length), time.monotonic()
        with body.open("rb") if isinstance(body, Path) else io.BytesIO(body) as file:
            file.seek(answer.start)
            for sent in range(0, wanted, 1 << 18):
                piece = file.read(min(1 << 18, wanted - sent))
                if rate:
                    time.sleep(max(began_s + (sent + len(piece)) / rate - time.monotonic(), 0))
                self.wfile.write(piece)
        if answer.cut_after:
            self.close_connection = True
            with contextlib.suppress(OSError):
                (answer.then or int)()


def _size(content):
    return content.stat().st_size if isinstance(content, Path) else len(content)


def _span(umm):
    times = umm["TemporalExtent"]["RangeDateTime"]
    return times["BeginningDateTime"][:19], times["EndingDateTime"][:19]


def _matches(umm, query):
    """Whether a record has all the attributes, the time and the place that a query asks for."""
    values = {item["Name"]: item["Values"][0] for item in umm["AdditionalAttributes"]}
    wanted = [attribute.split(",")[1:] for attribute in query.get("attribute[]", ())]
    enough = any if query.get("options[attribute][or]") == ["true"] else all
    if not enough(values.get(name) == value for name, value in wanted):
        return False
    for temporal in query.get("temporal", ()):
        (first, last, *_), (start, stop) = temporal.split(","), _span(umm)
        if not (first[:19] <= stop and start <= last[:19]):
            return False
    (polygon,) = umm["SpatialExtent"]["HorizontalSpatialDomain"]["Geometry"]["GPolygons"]
    outline = shapely.Polygon(
        [(p["Longitude"], p["Latitude"]) for p in polygon["Boundary"]["Points"]]
    )
    areas = [shapely.box(*map(float, box.split(","))) for box in query.get("bounding_box", ())]
    for ring in query.get("polygon", ()):
        numbers = list(map(float, ring.split(",")))
        areas.append(shapely.Polygon(zip(numbers[::2], numbers[1::2], strict=True)))
    return all(outline.intersects(area) for area in areas)
