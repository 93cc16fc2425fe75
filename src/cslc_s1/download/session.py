"""Requests to the services: redirects, the Earthdata login, and trying again.

Redirects are followed here and not by `requests`, so that each hop is given only the credentials
that are meant for its host.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar
from urllib.parse import parse_qs, urljoin, urlsplit

import requests

from cslc_s1.download.credentials import Credentials, find_credentials
from cslc_s1.download.services import (
    LOGIN_HOST,
    DownloadError,
    LoginError,
    NotPublishedError,
    Service,
    TransientError,
)
from cslc_s1.version import __version__

T = TypeVar("T")

CONNECTIONS = 4
FIRST_PAUSE_S = 1.0  # doubles with each failure
PREPARATION_S = 600.0  # for which the extractor may answer "202 Accepted"
ASF_COOKIE = "asf-urs"

_AUTHORIZE_URL = (
    f"https://{LOGIN_HOST}/oauth/authorize?client_id=BO_n7nTIlMljdvU6kRRB3g&response_type=code"
    "&redirect_uri=https://cumulus.asf.alaska.edu/login&app_type=401"
)
# The extractor takes no token, but asking for any file of this host trades one for the cookie.
_TOKEN_URL = (
    "https://sentinel1.asf.alaska.edu/METADATA_RAW/SA/"
    "S1A_IW_RAW__0SSV_20141229T072718_20141229T072750_003931_004B96_B79F.iso.xml"
)
_TOKEN_HOSTS = "sentinel1.asf.alaska.edu", "nisar.asf.earthdatacloud.nasa.gov"
_TIMEOUTS_S = 15, 90  # to connect, and between bytes
_LONGEST_PAUSE_S = 300.0
_MOST_REDIRECTS = 10
_REMEDY = "Run the command again later. `cslc_s1 download --check` tries each service."
_CAUSES = (
    (requests.exceptions.ProxyError, "the proxy did not connect; check HTTPS_PROXY"),
    (requests.Timeout, "it did not answer in time"),
    (requests.exceptions.ChunkedEncodingError, "the connection was cut"),
    (requests.RequestException, "the connection failed"),
)


class _PreparingError(Exception):
    """The service is still making the file."""


class Session:
    """Connections, cookies and the login, shared by the threads of one command."""

    def __init__(self, attempts: int = 6) -> None:
        self._attempts, self._http = attempts, requests.Session()
        self._http.headers["User-Agent"] = f"cslc-s1/{__version__}"
        self._connections = threading.BoundedSemaphore(CONNECTIONS)
        self._closed, self._login_lock = threading.Event(), threading.Lock()
        self._credentials: Credentials | None = None
        self._refusal: LoginError | None = None
        self._logins = 0

    def close(self) -> None:
        """End every pause and transfer that is under way, and drop the connections."""
        self._closed.set()
        self._http.close()

    def check_open(self) -> None:
        """Raise if the session has been closed, so that a thread gives up its transfer."""
        if self._closed.is_set():
            raise DownloadError("The download was stopped. The next run goes on from there.")

    def log_in(self) -> None:
        """Get ASF's cookie, unless the session has it. Raise `LoginError` with the remedy."""
        if not any(cookie.name == ASF_COOKIE for cookie in self._http.cookies):
            self.retrying("Earthdata Login", "a login", lambda: self._renew(self._logins))

    def retrying(self, who: str, what: str, attempt: Callable[[], T]) -> T:
        """Return an attempt's result, trying again after each failure that may pass.

        Only `CONNECTIONS` attempts run at once. One that pauses gives up its place.
        """
        failures, polls, began_s = 0, 0, time.monotonic()
        while True:
            try:
                with self._connections, _transient_failures():
                    self.check_open()
                    return attempt()
            except _PreparingError:
                polls += 1
                cause, pause_s = "it is still preparing the file", FIRST_PAUSE_S * min(polls, 10)
                exhausted = time.monotonic() - began_s > PREPARATION_S
            except TransientError as error:
                failures += 1
                cause, pause_s = str(error), FIRST_PAUSE_S * 2 ** (failures - 1)
                pause_s = max(pause_s, error.retry_after_s or 0)
                exhausted = failures >= self._attempts or pause_s > _LONGEST_PAUSE_S
            if exhausted:
                raise DownloadError(f"{who} did not supply {what}: {cause}. {_REMEDY}")
            self._closed.wait(pause_s)

    @contextlib.contextmanager
    def open(
        self,
        service: Service,
        path: str,
        *,
        headers: Mapping[str, str] | None = None,
        form: Any = None,
        accepted: tuple[int, ...] = (200,),
    ) -> Iterator[requests.Response]:
        """Yield the answer to one attempt, with its body unread. Call it through `retrying`."""
        logins, url = self._logins, service.url(path)
        answer = self._follow(url, headers, form, token=service is Service.NISAR_DEM)
        if service.needs_login and _wants_login(answer):
            answer.close()
            self._renew(logins, _target(answer) if answer.is_redirect else None)
            answer = self._follow(url, headers, form, token=service is Service.NISAR_DEM)
            if _wants_login(answer):
                self._check_login(answer, is_fresh=True)
        with answer:
            if answer.status_code not in accepted:
                raise _failure(service, path, answer)
            yield answer

    def _follow(
        self,
        url: str,
        headers: Mapping[str, str] | None = None,
        form: Any = None,
        *,
        password: bool = False,
        token: bool = False,
    ) -> requests.Response:
        """Follow redirects to the last answer. Without `password`, stop short of the login host."""
        for _ in range(_MOST_REDIRECTS):
            answer = self._http.request(
                "GET" if form is None else "POST",
                url,
                headers=headers,
                data=form,
                auth=self._signer(url, password=password, token=token),
                allow_redirects=False,
                stream=True,
                timeout=_TIMEOUTS_S,
            )
            if not answer.is_redirect or (password and ASF_COOKIE in answer.cookies):
                return answer
            url = _target(answer)
            if _host(url) == LOGIN_HOST and not password:
                return answer
            answer.close()
            if urlsplit(url).scheme not in ("https", urlsplit(answer.url).scheme):
                raise TransientError("it redirects to an address without TLS")
        raise TransientError("it redirects in a circle")

    def _signer(self, url: str, *, password: bool, token: bool) -> Callable[[Any], Any]:
        """Return the `auth` of one hop. Given none, `requests` would take one from `.netrc`."""
        login, host = self._credentials, _host(url)
        is_token = login is not None and login.user is None
        meant = (token and host in _TOKEN_HOSTS) if is_token else (password and host == LOGIN_HOST)

        def sign(request: Any) -> Any:
            if login and meant:
                request.headers["Authorization"] = login.authorization
            return request

        return sign

    def _renew(self, logins: int, url: str | None = None) -> None:
        """Log in, unless another thread has done so since there were `logins`.

        A refused login is never tried again, since that could lock the account.
        """
        with self._login_lock:
            if self._refusal:
                raise LoginError(*self._refusal.args)
            if self._logins != logins:
                return
            self._credentials = login = self._credentials or find_credentials()
            requests.cookies.remove_cookie_by_name(self._http.cookies, ASF_COOKIE)
            if login.user is None:
                answer, url = self._follow(_TOKEN_URL, token=True), None
            else:
                answer = self._follow(url or _AUTHORIZE_URL, password=True)
            with answer:
                has_cookie = any(cookie.name == ASF_COOKIE for cookie in self._http.cookies)
                # Another host's own chain ends at its file, and its cookie has another name.
                if not has_cookie and (url is None or _wants_login(answer)):
                    self._check_login(answer, is_fresh=False)
                    raise TransientError("it set no cookie")
            self._logins += 1

    def _check_login(self, answer: requests.Response, *, is_fresh: bool) -> None:
        """Raise the cause for which a login failed, or for which a `fresh` one was not taken."""
        assert self._credentials is not None
        login, status = self._credentials, answer.status_code
        with answer:
            if status == 429 or status >= 500:
                raise TransientError(f"it answers {status}", _retry_after_s(answer))
            said = " ".join(parse_qs(urlsplit(answer.url).query).get("error_msg", ()))
            body = next(answer.iter_content(1 << 16), b"").lower()
        if said or (status == 403 and b"eula" in body):
            said = "".join(filter(str.isprintable, login.hidden_in(said)))[:200]
            message = (
                f"The Earthdata account of {login.source} may not download from ASF yet"
                f"{f' ({said})' if said else ''}. Log in once at https://search.asf.alaska.edu, "
                "accept the licence and set a study area."
            )
        elif is_fresh:
            raise TransientError(f"it answers {status} although the login succeeded")
        elif login.user is None:
            message = (
                "Earthdata refuses the token in EARTHDATA_TOKEN, which may have expired. "
                f"Generate another at https://{LOGIN_HOST}, or unset it to use a password."
            )
        elif _wants_login(answer):
            message = (
                f"Earthdata refuses the user name and password in {login.source}. "
                f"Try them at https://{LOGIN_HOST}, and correct them."
            )
        else:
            return
        self._refusal = LoginError(message)
        raise self._refusal


@contextlib.contextmanager
def _transient_failures() -> Iterator[None]:
    """Reword the failures of `requests`, whose own messages hold signed addresses."""
    try:
        yield
    except requests.RequestException as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            cause = "its certificate is not trusted; behind a proxy, set REQUESTS_CA_BUNDLE"
        else:
            cause = next(cause for kind, cause in _CAUSES if isinstance(error, kind))
        raise TransientError(cause) from None
    except OSError as error:
        if "certificate bundle" not in str(error):
            raise
        raise DownloadError("REQUESTS_CA_BUNDLE names no file. Correct or unset it.") from None


def _host(url: str) -> str | None:
    """Return the host of an HTTPS address, with any port or user, so that those match no name."""
    parts = urlsplit(url)
    return parts.netloc.lower() if parts.scheme == "https" else None


def _target(answer: requests.Response) -> str:
    return urljoin(answer.url, answer.headers["Location"])


def _wants_login(answer: requests.Response) -> bool:
    url = _target(answer) if answer.is_redirect else answer.url
    return answer.status_code in (401, 403) or _host(url) == LOGIN_HOST


def _failure(service: Service, path: str, answer: requests.Response) -> Exception:
    status, name = answer.status_code, path.partition("?")[0] or "its list of files"
    if status == 202:
        return _PreparingError()
    if status in (408, 429) or status >= 500:
        return TransientError(f"it answers {status}", _retry_after_s(answer))
    if status == 404:
        return NotPublishedError(f"{service.title} does not have {name}. {_REMEDY}")
    return DownloadError(f"{service.title} answers {status} for {name}. {_REMEDY}")


def _retry_after_s(answer: requests.Response) -> float | None:
    """Return the pause that a server asks for, in seconds or as a date."""
    text = answer.headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(text)
        return (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return None
