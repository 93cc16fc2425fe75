"""The user's Earthdata login, from the environment or from `.netrc`."""

import base64
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from cslc_s1.download.services import LOGIN_HOST, LoginError
from cslc_s1.errors import InputError
from cslc_s1.io.text import lines_of

_WORD = re.compile(r'"(?:\\.|[^"\\])*"(?!\S)|\S+')
_NETRC_KEYS = "machine", "login", "user", "password", "account"
_NETRC_FORM = (
    "Each entry reads `machine HOST login NAME password PASSWORD`, with double quotes around a "
    "password that has spaces."
)
_REMEDY = (
    f"Register at https://{LOGIN_HOST}, then put `machine {LOGIN_HOST} login NAME password "
    "PASSWORD` in ~/.netrc, or set EARTHDATA_USERNAME and EARTHDATA_PASSWORD, or EARTHDATA_TOKEN."
)


@dataclass(frozen=True, slots=True)
class Credentials:
    """A password with its user name, or a token without one."""

    source: str  # where it was found, for messages
    user: str | None
    secret: str = field(repr=False)

    @property
    def authorization(self) -> str:
        """The value of the `Authorization` header."""
        if self.user is None:
            return f"Bearer {self.secret}"
        return f"Basic {base64.b64encode(os.fsencode(f'{self.user}:{self.secret}')).decode()}"

    def hidden_in(self, text: str) -> str:
        """Return a server's text without the secret, should the server have echoed it."""
        return text.replace(self.authorization, "***").replace(self.secret, "***")


def find_credentials() -> Credentials:
    """Return the token, or else the user and password of the environment, or else of `.netrc`."""
    if token := os.environ.get("EARTHDATA_TOKEN", "").strip():
        if not (token.isascii() and token.isprintable()):
            raise LoginError("EARTHDATA_TOKEN holds characters that no token has. Set it again.")
        return Credentials("EARTHDATA_TOKEN", None, token)
    names = "EARTHDATA_USERNAME", "EARTHDATA_PASSWORD"
    user, password = map(os.environ.get, names)
    if user and password:
        return Credentials(" and ".join(names), user, password)
    if found := _from_netrc():
        return found
    cause = ""
    if user or password:
        given, missing = names if user else reversed(names)
        cause = f" {given} is set, but not {missing}."
    raise LoginError(f"No Earthdata login was found, and the download needs one.{cause} {_REMEDY}")


def _from_netrc() -> Credentials | None:
    """Return the entry of the login host. A `default` entry may be meant for any other."""
    path = Path(os.path.expanduser(os.environ.get("NETRC") or "~/.netrc"))  # noqa: PTH111
    if not os.path.exists(path):  # noqa: PTH110 (no raising)
        return None
    try:
        with lines_of(path, "a .netrc file", _NETRC_FORM) as lines:
            entries = _netrc_entries(lines)
    except InputError as error:
        raise LoginError(*error.args) from None
    for entry in reversed(entries):
        user, password = entry.get("login") or entry.get("user"), entry.get("password")
        if entry.get("machine", "").lower() == LOGIN_HOST and user and password:
            return Credentials(str(path), user, password)
    return None


def _netrc_entries(lines: list[str]) -> list[dict[str, str]]:
    """Return the entries as curl reads them: a backslash escapes only between double quotes.

    Python's `netrc` drops the backslashes of any password, and quotes passwords in its errors.
    """
    entries: list[dict[str, str]] = [{}]
    key, in_macro = None, False
    for number, line in enumerate(lines, 1):
        if in_macro:
            in_macro = bool(line.strip())
            continue
        for word in _WORD.findall(line):
            if key:
                is_quoted = len(word) > 1 and word[0] == word[-1] == '"'
                entries[-1][key] = re.sub(r'\\(["\\])', r"\1", word[1:-1]) if is_quoted else word
                key = None
            elif word.startswith("#") or (in_macro := word == "macdef"):
                break
            elif word.lower() == "default":
                entries.append({})
            elif (key := word.lower()) not in _NETRC_KEYS:
                raise ValueError(f"line {number} has a word that is neither a key nor its value")
            elif key == "machine":
                entries.append({})
    return entries
