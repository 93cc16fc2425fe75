"""The stand-in for the services, past which no test here can reach."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from cslc_s1.download import session as sessions
from cslc_s1.io import retry
from tests.download.holdings import Holdings
from tests.download.stand_in import BASIC, LOGIN, StandIn


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with contextlib.closing(StandIn(tmp_path_factory.mktemp("stand_in"))) as stand_in:
        yield stand_in


@pytest.fixture(scope="package")
def bare_holdings(tmp_path_factory):
    return Holdings(tmp_path_factory.mktemp("holdings"))


@pytest.fixture(autouse=True)
def services(server, bare_holdings, tmp_path, monkeypatch):
    """The stand-in, with only a geoid and lists of tiles. The user has a login and no cache."""
    server.reset(bare_holdings.copy())
    for name, value in server.environment(tmp_path).items():
        monkeypatch.setenv(name, value) if value else monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(retry, "FIRST_PAUSE_S", 0.001)
    look_up = socket.getaddrinfo

    def only_loopback(host, *more, **options):
        assert host in ("127.0.0.1", "localhost", socket.gethostname()), f"{host} was looked up"
        return look_up(host, *more, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    yield server
    assert server.strays == []
    assert {r.host for r in server.log if r.headers.get("Authorization") == BASIC} <= {LOGIN}


@pytest.fixture
def session():
    with contextlib.closing(sessions.Session()) as opened:
        yield opened


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as threads:
        yield threads
