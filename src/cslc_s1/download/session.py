"""Requests to the services: redirects, the Earthdata login, and trying again.

Redirects are followed here and not by `requests`, so that each hop is given only the credentials
that are meant for its host.
"""

import contextlib
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn, TypeVar
from urllib.parse import parse_qs, urljoin, urlsplit

import requests

from cslc_s1.download.credentials import Credentials, find_credentials
from cslc_s1.download.services import (
    LOGIN_HOST,
    DownloadError,
    LoginError,
    NotPublishedError,
    Service,
    UnavailableError,
)
from cslc_s1.io import retry
from cslc_s1.io.retry import TransientError, raise_if_transient
from cslc_s1.version import __version__

T = TypeVar("T")

CONNECTIONS = 4
RANGE_CONNECTIONS = 32  # for the small parts of a file, whose time is mostly the round trip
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
_CDDIS_HOST = "cddis.nasa.gov"
_TOKEN_HOSTS = "sentinel1.asf.alaska.edu", "nisar.asf.earthdatacloud.nasa.gov", _CDDIS_HOST
_CONNECT_S, _SILENCE_S = 15.0, 90.0
_SEARCH_S = 200.0  # CMR may take 170 s to begin its answer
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

    def __init__(self, attempts: int = retry.TRIES) -> None:
        self._attempts, self._http = attempts, requests.Session()
        self._http.headers["User-Agent"] = f"cslc-s1/{__version__}"
        self._connections = threading.BoundedSemaphore(CONNECTIONS)
        self._range_connections = threading.BoundedSemaphore(RANGE_CONNECTIONS)
        kept = requests.adapters.HTTPAdapter(pool_maxsize=CONNECTIONS + RANGE_CONNECTIONS)
        for scheme in "https://", "http://":
            self._http.mount(scheme, kept)
        self._closed, self._login_lock = threading.Event(), threading.Lock()
        self._credentials: Credentials | None = None
        self._refusal: LoginError | None = None
        self._logins = 0
        self._is_cookie_new = False  # it is from a service's own chain, and has opened nothing yet
        self._others: list[Session] = []

    def another(self) -> "Session":
        """Return a session with a login of its own, which is closed with this one."""
        self._others.append(other := Session(self._attempts))
        return other

    def close(self) -> None:
        """End every pause and transfer that is under way, and drop the connections."""
        self._closed.set()
        self._http.close()
        for other in self._others:
            other.close()

    def check_open(self) -> None:
        """Raise if the session has been closed, so that a thread gives up its transfer."""
        if self._closed.is_set():
            raise DownloadError("The download was stopped. The next run goes on from there.")

    def log_in(self) -> None:
        """Get ASF's cookie, unless the session has it. Raise `LoginError` with the remedy."""
        if not any(cookie.name == ASF_COOKIE for cookie in self._http.cookies):
            self.retrying("Earthdata Login", "a login", lambda: self._renew(self._logins))

    def retrying(
        self, who: str, what: str, attempt: Callable[[], T], *, is_range: bool = False
    ) -> T:
        """Return an attempt's result, trying again after each failure that may pass.

        Only `CONNECTIONS` attempts run at once, beside `RANGE_CONNECTIONS` for ranges. One that
        pauses gives up its place.
        """
        began_s = time.monotonic()
        connections = self._range_connections if is_range else self._connections

        def until_prepared() -> T:
            for polls in itertools.count(1):
                with contextlib.suppress(_PreparingError), connections, _transient_failures():
                    self.check_open()
                    return attempt()
                if time.monotonic() - began_s > PREPARATION_S:
                    break
                self._closed.wait(retry.FIRST_PAUSE_S * min(polls, 10))
            raise TransientError("it is still preparing the file", retry_after_s=math.inf)

        try:
            return retry.retry(until_prepared, self._attempts, self._closed.wait)
        except TransientError as error:
            raise UnavailableError(f"{who} did not supply {what}: {error}. {_REMEDY}") from None

    @contextlib.contextmanager
    def open(
        self,
        service: Service,
        path: str,
        *,
        headers: Mapping[str, str] | None = None,
        form: Any = None,
        accepted: tuple[int, ...] = (200,),
        at: str | None = None,
    ) -> Iterator[requests.Response]:
        """Yield the answer to one attempt, with its body unread. Call it through `retrying`.

        `at` is the address to which the service redirected an earlier request for the same path.
        """
        logins, url = self._logins, service.url(path)
        token = service in (Service.NISAR_DEM, Service.CDDIS)
        answer = self._follow(at or url, headers, form, token=token)
        if service.needs_login and self._may_gain_by_login(answer, url):
            answer.close()
            self._renew(logins, url)
            answer = self._follow(url, headers, form, token=token)
        with answer:
            if service.needs_login and _wants_login(answer):
                self._check_licence(answer)
                raise TransientError(
                    f"it answers {answer.status_code} although the login succeeded"
                )
            raise_if_transient(answer.status_code, answer.headers)
            if service.needs_login:
                self._is_cookie_new = False
            if answer.status_code not in accepted:
                raise _failure(service, path, answer)
            yield answer

    def _may_gain_by_login(self, answer: requests.Response, url: str) -> bool:
        """Return whether a refusal may be for want of a cookie.

        It is not if the cookie is new, or if it comes from the store to which a service redirects.
        """
        if answer.is_redirect:
            return True
        is_own = _host(answer.url) == _host(url)
        return _wants_login(answer) and is_own and not self._is_cookie_new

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
                timeout=(_CONNECT_S, _SILENCE_S if form is None else _SEARCH_S),
            )
            if not answer.is_redirect or (password and ASF_COOKIE in answer.cookies):
                return answer
            # One hop of CDDIS's login is to its plain HTTP address, which only leads back.
            url = _target(answer).replace(f"http://{_CDDIS_HOST}/", f"https://{_CDDIS_HOST}/", 1)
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

        Given a file's `url`, a password follows that service's own chain of redirects.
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
                answer = self._follow(_TOKEN_URL, token=True)
            else:
                answer = self._follow(url or _AUTHORIZE_URL, password=True)
            with answer:
                if not any(cookie.name == ASF_COOKIE for cookie in self._http.cookies):
                    self._check_login(answer, login)
                    # Another host's own chain ends at its file, and its cookie has another name.
                    if url is None or login.user is None or _wants_login(answer):
                        raise TransientError(f"it answers {answer.status_code} and sets no cookie")
            self._logins += 1
            self._is_cookie_new = url is not None

    def _check_login(self, answer: requests.Response, login: Credentials) -> None:
        """Raise the cause for which a login gave no cookie, if the answer tells it."""
        raise_if_transient(answer.status_code, answer.headers)
        self._check_licence(answer)
        if login.user is None and _wants_login(answer):
            self._refuse(
                "Earthdata refuses the token in EARTHDATA_TOKEN, which may have expired. "
                f"Generate another at https://{LOGIN_HOST}, or unset it to use a password."
            )
        if login.user is None and answer.status_code == 404:
            self._refuse(
                "ASF no longer has the file with which a token is traded for its cookie (404). "
                "Unset EARTHDATA_TOKEN, and log in with a user name and password."
            )
        if _host(answer.url) == LOGIN_HOST:
            self._refuse(
                f"Earthdata refuses the user name and password in {login.source}. "
                f"Try them at https://{LOGIN_HOST}, and correct them."
            )

    def _check_licence(self, answer: requests.Response) -> None:
        """Raise if an answer says that the account may not download yet."""
        said = " ".join(parse_qs(urlsplit(answer.url).query).get("error_msg", ()))
        body = next(answer.iter_content(1 << 16), b"").lower() if answer.status_code == 403 else b""
        if (login := self._credentials) and (said or b"eula" in body):
            said = "".join(filter(str.isprintable, login.hidden_in(said)))[:200]
            who = "ASF"
            remedy = (
                "Log in once at https://search.asf.alaska.edu, accept the licence and set a "
                "study area."
            )
            if _host(answer.url) == _CDDIS_HOST:
                who, remedy = "CDDIS", f"Log in once at https://{_CDDIS_HOST}/archive."
            self._refuse(
                f"The Earthdata account of {login.source} may not download from {who} yet"
                f"{f' ({said})' if said else ''}. {remedy}"
            )

    def _refuse(self, message: str) -> NoReturn:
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
    # CODE redirects to a bucket, which may answer 403 for a key that it lacks.
    if status == 404 or (status == 403 and service is Service.CODE):
        return NotPublishedError(f"{service.title} does not have {name}. {_REMEDY}")
    return DownloadError(f"{service.title} answers {status} for {name}. {_REMEDY}")
