"""A stack's cluster admits no other account, and its catalog's password is never shown."""

import asyncio
import contextlib
import importlib
import socket
import ssl
import traceback
from urllib.parse import urlsplit

import psutil
import pytest
import requests
from distributed import Security
from distributed.comm import CommClosedError, connect, listen

from cslc_s1.cli.main import main
from cslc_s1.errors import CslcError
from cslc_s1.stack.catalog import open_catalog
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.request import StackRequest


def ports_of(processes):
    # One reading of the system's table may miss a row while other programs change it.
    connections = (each for process in 3 * processes for each in process.net_connections())
    return {each.laddr.port for each in connections if each.status == "LISTEN"}


def assert_private(ports, count, link):
    """Checks that there are `count` ports besides the dashboard's, and that each wants its key."""
    if link:
        assert_dashboard_wants_token(link)
        ports = ports - {urlsplit(link).port}
    assert len(ports) == count
    keyless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    with_other_keys = Security.temporary().get_connection_args("client")["ssl_context"]
    for context in keyless, with_other_keys:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        for port in ports:
            connection = socket.create_connection(("127.0.0.1", port), 60)
            refusal = contextlib.suppress(ssl.SSLError, ConnectionResetError)
            with context.wrap_socket(connection) as tls, refusal:
                assert tls.recv(1) == b""  # Dask greets whomever it admits


def assert_dashboard_wants_token(link):
    root = link.partition("/status")[0]
    with requests.Session() as browser:
        browser.trust_env = False
        for page in "status", "status/ws", "json/identity.json", "status?token=é", "health":
            assert browser.get(f"{root}/{page}").status_code == 403
        wrong = {f"dask-{urlsplit(link).port}": "guess"}
        assert browser.get(f"{root}/health", cookies=wrong).status_code == 403
        assert browser.get(link).ok
        assert browser.get(f"{root}/json/identity.json").json()["type"] == "Scheduler"


def test_local_workers_open_no_port():
    this = psutil.Process()
    ports, children = ports_of([this]), set(this.children(recursive=True))
    with contextlib.closing(Cluster(workers=1)) as cluster:
        assert list(cluster.map(abs, [(-1,)], each_s=60)) == [((-1,), 1)]
        (worker,) = set(this.children(recursive=True)) - children
        assert ports_of([this, worker]) <= ports


def test_every_port_of_a_cluster_with_a_dashboard_wants_the_runs_keys(monkeypatch):
    log = []  # not caplog, which Dask silences
    monkeypatch.setattr(
        "cslc_s1.stack.dask_workers._log.info", lambda text, *more: log.append(text % more)
    )
    this = psutil.Process()
    ports, children = ports_of([this]), set(this.children(recursive=True))
    with contextlib.closing(Cluster(workers=1, dashboard_port=0)) as cluster:
        assert list(cluster.map(abs, [(-1,)], each_s=60)) == [((-1,), 1)]
        link = log[-1].removeprefix("Dashboard: ")
        opened = ports_of([this, *set(this.children(recursive=True)) - children]) - ports
        assert_private(opened, 3, link)  # the scheduler, the worker and its nanny


def test_a_peer_that_dies_breaks_no_other_connection():
    importlib.import_module("cslc_s1.stack.dask_preload")
    keys = Security.temporary()

    async def talk():
        accepted = asyncio.Queue()
        async with listen("tls://127.0.0.1", accepted.put, **keys.get_listen_args("worker")) as ear:
            address, as_client = ear.contact_address, keys.get_connection_args("client")
            dying = await connect(address, **as_client)
            to_dying = await accepted.get()
            living = await connect(address, **as_client)
            to_living = await accepted.get()
            dying.abort()
            with contextlib.suppress(CommClosedError):
                for _ in range(100):
                    await to_dying.write("Are you there?")
            assert to_dying.closed()
            try:
                return await asyncio.gather(to_living.read(), living.write("Yes"))
            finally:
                for comm in living, to_living:
                    comm.abort()

    assert asyncio.run(talk())[0] == "Yes"


@pytest.fixture
def host():
    """A port of our own that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


SPELLINGS = [
    *(f"postgresql://me:Hush{mark}Hush@HOST/db" for mark in ("", *"@/?#: %\\'", "%40", "?a=")),
    *(f"postgresql://me@HOST/db?password=Hush{mark}Hush" for mark in ("", "@", " ", "&", "%26")),
    "postgresql://HOST/db?password=Hush@Hush",
    "postgresql://me@HOST/db?sslpassword=Hush",
    "postgresql://me@HOST/db?PASSWORD=Hush",
    "postgresql://me@HOST/db?password=Hush&Hush=Hush",
    "postgresql://me:Hush/db",
    "unknown://me:Hush@HOST/db",
    "sqlite://me:Hush@HOST/db?password=Hush",
]


@pytest.mark.parametrize("spelling", [*SPELLINGS, "host=HOST password=Hush", "me:Hush@HOST/db"])
def test_no_error_shows_the_catalogs_password(spelling, host, tmp_path, monkeypatch, capsys):
    url = spelling.replace("HOST", host)
    with pytest.raises(CslcError) as refusal, open_catalog(tmp_path, url, create=True):
        pass
    shown = "".join(traceback.format_exception(refusal.value))
    shown += repr(StackRequest(working_dir=tmp_path, catalog=url))
    monkeypatch.setenv("CSLC_S1_CATALOG", url)
    assert main(["stack", f"--working-dir={tmp_path}", "--json"]) in (2, 3)
    assert main(["status", str(tmp_path), "--json"]) in (2, 3)
    shown += "".join(capsys.readouterr())
    assert "atalog" in shown
    assert "hush" not in shown.lower()


@pytest.mark.parametrize(
    "words", [["status", ".", "--catalgo"], ["status"], ["stack", "--workers"]]
)
def test_no_mistyped_command_shows_it(words, host, capsys):
    for spelling in SPELLINGS:
        if "@" in spelling:
            with pytest.raises(SystemExit):
                main([*words, spelling.replace("HOST", host)])
            assert "Hush" not in capsys.readouterr().err
