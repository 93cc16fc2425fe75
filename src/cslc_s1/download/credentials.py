"""The user's Earthdata login, from the environment or from `.netrc`."""

import base64
import netrc
import os
from dataclasses import dataclass, field
from pathlib import Path

from cslc_s1.download.services import LOGIN_HOST, LoginError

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
    cause = f" {names[bool(password)]} is set, but not {names[bool(user)]}." * bool(
        user or password
    )
    raise LoginError(f"No Earthdata login was found, and the download needs one.{cause} {_REMEDY}")


def _from_netrc() -> Credentials | None:
    """Return the entry of the login host. A `default` entry may be meant for any other."""
    path = Path(os.path.expanduser(os.environ.get("NETRC") or "~/.netrc"))  # noqa: PTH111
    try:
        entry = netrc.netrc(path).hosts.get(LOGIN_HOST)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise LoginError(f"{path} cannot be read ({error.strerror}). Check its access.") from None
    except (netrc.NetrcParseError, UnicodeError):  # their messages quote the file's words
        raise LoginError(
            f"{path} is not a .netrc file in plain text. Each entry reads `machine HOST login NAME "
            "password PASSWORD`, with double quotes around a password that has spaces."
        ) from None
    return Credentials(str(path), entry[0], entry[2]) if entry and entry[0] and entry[2] else None
