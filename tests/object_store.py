"""A real S3 server on loopback, SeaweedFS, and a relay before it that counts bytes or cuts them."""

import contextlib
import json
import os
import re
import select
import shutil
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil
import pytest
import s3fs

_PORTS = ("master", "volume", "filer", "s3")


class Relay(socketserver.ThreadingTCPServer):
    """Passes bytes to and from a port. A request that matches `cut` is dropped in mid-course."""

    daemon_threads, block_on_close = True, False

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Passing)
        self.port, self.url = port, f"http://127.0.0.1:{self.server_address[1]}"
        self.reset()

    def reset(self):
        self.cut, self.bytes_down, self.requests = None, 0, []


class _Passing(socketserver.BaseRequestHandler):
    def handle(self):
        relay, client = self.server, self.request
        with (
            contextlib.suppress(OSError),
            socket.create_connection(("127.0.0.1", relay.port)) as s3,
        ):
            for end in client, s3:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while piece := (source := select.select([client, s3], [], [])[0][0]).recv(1 << 18):
                if source is s3:
                    relay.bytes_down += len(piece)
                    client.sendall(piece)
                    continue
                if line := re.match(rb"[A-Z]+ /\S*", piece):
                    relay.requests.append(line[0].decode())
                    if relay.cut and re.search(relay.cut, line[0].decode()):
                        if line[0].startswith(b"PUT"):  # the headers, and some of the body
                            s3.sendall(piece[:2000])
                        return
                s3.sendall(piece)


@contextlib.contextmanager
def s3_server():
    """Yield a relay to a new server, and a client that goes around it. The login is conftest's."""
    places = f"{sys.prefix}/seaweedfs/bin:{os.environ.get('PATH', '')}"
    if not (weed := shutil.which("weed", path=places)):
        pytest.skip("SeaweedFS is not installed; `make test` does that")
    key, secret = os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"]
    login = {"accessKey": key, "secretKey": secret}
    identity = {"name": "tests", "credentials": [login], "actions": ["Admin"]}
    ports = _free_ports([f"{name}.port{kind}" for name in _PORTS for kind in ("", ".grpc")])
    with tempfile.TemporaryDirectory() as folder:  # short, for the names of its sockets
        Path(folder, "s3.json").write_text(json.dumps({"identities": [identity]}))
        options = ports | {
            "dir": folder,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 512,
            "volume.max": 64,
            "volume.minFreeSpace": "100MiB",
            "filer.localSocket": f"{folder}/filer.sock",
            "s3": "true",
            "s3.config": f"{folder}/s3.json",
            "s3.localSocket": f"{folder}/s3.sock",
            "s3.port.iceberg": 0,
        }
        command = [weed, "server", *(f"-{name}={value}" for name, value in options.items())]
        with (log := Path(folder, "log")).open("wb") as output:
            server = subprocess.Popen(
                command, cwd=folder, env={"HOME": folder}, stdout=output, stderr=output
            )
        try:
            _wait_for(server, ports["s3.port"], log)
            client = s3fs.S3FileSystem(
                key=key,
                secret=secret,
                endpoint_url=f"http://127.0.0.1:{ports['s3.port']}",
                config_kwargs={"signature_version": "s3v4"},
                use_listings_cache=False,
                skip_instance_cache=True,
            )
            with Relay(ports["s3.port"]) as relay:
                threading.Thread(target=relay.serve_forever, daemon=True).start()
                yield relay, client
                relay.shutdown()
            assert _addresses(server) == {"127.0.0.1"}
        finally:
            server.kill()
            server.wait()
            for port in ports.values():  # sockets that no option moves
                for path in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                    path.unlink()


def _free_ports(names):
    with contextlib.ExitStack() as held:
        sockets = {
            name: held.enter_context(socket.create_server(("127.0.0.1", 0))) for name in names
        }
        return {name: each.getsockname()[1] for name, each in sockets.items()}


def _wait_for(server, port, log):
    for _ in range(600):
        assert server.poll() is None, log.read_text()
        assert _addresses(server) <= {"127.0.0.1"}
        if any(each.laddr.port == port for each in psutil.Process(server.pid).net_connections()):
            return
        time.sleep(0.1)
    pytest.fail(f"SeaweedFS did not start:\n{log.read_text()}")


def _addresses(server):
    """Every address that the server listens on or talks to."""
    connections = psutil.Process(server.pid).net_connections()
    return {end.ip for each in connections for end in (each.laddr, each.raddr) if end}
