"""A preload for Dask's scheduler and workers that keeps other accounts out of their HTTP ports.

Each of them opens such a port, to which the cluster's TLS keys do not apply. It is closed, unless
it is a scheduler's and has pages to serve. Those are then shown only to a holder of its token.

Importing this module also keeps one TLS connection's failure from breaking the others.
"""

import contextlib
import logging
import secrets
import ssl
from typing import Any

import dask
from distributed import Scheduler
from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.iostream import IOStream, SSLIOStream
from tornado.routing import Router
from tornado.web import Application, RequestHandler

_log = logging.getLogger("distributed.scheduler")  # `dask scheduler` shows no log but Dask's


def dask_setup(server: Any) -> None:
    """Close a server's HTTP port, or guard it and keep the link to it as `dashboard_link`."""
    http, is_scheduler = server.http_server, isinstance(server, Scheduler)
    if not (is_scheduler and dask.config.get("distributed.scheduler.http.routes")):
        http.stop()
        return
    token = secrets.token_urlsafe()
    http.request_callback = _Guard(http.request_callback, f"dask-{http.port}", token)
    server.dashboard_link = f"http://{http.address}:{http.port}/status?token={token}"
    _log.info("Dashboard: %s", server.dashboard_link)


class _Guard(Router):
    """Passes on the requests whose cookie holds a token, and sends the others to log in."""

    def __init__(self, pages: Router, cookie: str, token: str) -> None:
        self._pages, self.cookie, self._token = pages, cookie, token
        self._login = Application([(".*", _Login, {"guard": self})], log_function=lambda _: None)

    def accepts(self, token: str) -> bool:
        return secrets.compare_digest(token.encode(), self._token.encode())

    def find_handler(self, request: HTTPServerRequest, **more: Any) -> HTTPMessageDelegate | None:
        cookie = request.cookies.get(self.cookie)
        router = self._pages if cookie and self.accepts(cookie.value) else self._login
        return router.find_handler(request, **more)


class _Login(RequestHandler):
    """Turns the token in a link into a cookie."""

    def initialize(self, guard: _Guard) -> None:
        self._guard = guard

    def get(self) -> None:
        if self._guard.accepts(token := self.get_query_argument("token", "")):
            self.set_cookie(self._guard.cookie, token, httponly=True, samesite="Lax")
            self.redirect("/status")
        else:
            self.set_status(403)
            self.finish("Open the dashboard by the link in the log, which holds its token.")


def _close_stream(self: SSLIOStream, exc_info: Any = False) -> None:
    """Close a TLS stream, and empty this thread's queue of OpenSSL's errors.

    Python leaves a failed write's "broken pipe" in that queue, and then raises it for every sound
    connection that waits to read. So one worker's end would cut off the rest. Python empties the
    queue when it refuses a cipher.
    """
    with contextlib.suppress(ssl.SSLError):
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")
    IOStream.close(self, exc_info)


SSLIOStream.close = _close_stream  # type: ignore[assignment, method-assign]
