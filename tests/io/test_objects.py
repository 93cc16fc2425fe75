"""Objects on a server that fails for a while, or that wants to be paid."""

import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest
import s3fs

from cslc_s1.errors import InputError
from cslc_s1.io import retry
from cslc_s1.io.objects import download
from cslc_s1.io.partial_copy import SparseCopy
from cslc_s1.io.urls import Url

CONTENT = bytes(range(256)) * 4096


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.asked.append(self.headers["Range"])
        fault = self.server.fault(self)
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        body = CONTENT[int(span[1]) : int(span[2]) + 1] if span else CONTENT
        body = b"" if isinstance(fault, int) else body
        self.send_response(fault if isinstance(fault, int) else 206 if span else 200)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[:-1] if fault == "cut" else body)

    do_HEAD = do_GET


@pytest.fixture
def site(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(retry, "FIRST_PAUSE_S", 0.001)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        server.handle_error = lambda *_: None  # clients hang up
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("fault", [503, 429, "cut"])
@pytest.mark.parametrize("first", [1, 2, 3, 4])
def test_a_passing_fault_costs_neither_the_job_nor_a_whole_copy(site, tmp_path, fault, first):
    site.fault = lambda _: fault if first <= len(site.asked) < first + 2 else None
    copy = SparseCopy(Url(f"{site.url}/a.zip"), tmp_path / "a.zip")
    assert copy.read(1000) == CONTENT[:1000]
    assert not any((tmp_path / "a.zip").read_bytes()[100_000:])
    download(Url(f"{site.url}/b"), tmp_path / "b")
    assert (tmp_path / "b").read_bytes() == CONTENT


@pytest.mark.parametrize(("status", "tries", "cause"), [(503, 6, "503"), (404, 1, "no such")])
def test_a_lasting_fault_is_named(site, tmp_path, status, tries, cause):
    site.fault = lambda _: status
    with pytest.raises(InputError, match=cause):
        download(Url(f"{site.url}/b"), tmp_path / "b")
    assert len(site.asked) == tries


def test_the_setting_for_a_requester_pays_bucket_is_named_and_works(site, tmp_path, monkeypatch):
    site.fault = lambda request: None if request.headers["x-amz-request-payer"] else 403
    monkeypatch.setenv("AWS_ENDPOINT_URL", site.url)
    s3fs.S3FileSystem.clear_instance_cache()
    with pytest.raises(InputError, match="requester-pays") as refusal:
        download(Url("s3://paid/b"), tmp_path / "b")
    settings = {}
    fsspec.config.set_conf_env(settings, dict(re.findall(r"(FSSPEC\w+)=(\w+)", str(refusal.value))))
    monkeypatch.setitem(fsspec.config.conf, "s3", settings["s3"])
    download(Url("s3://paid/b"), tmp_path / "b")
    s3fs.S3FileSystem.clear_instance_cache()
    assert (tmp_path / "b").read_bytes() == CONTENT
