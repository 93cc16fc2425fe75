"""The address of an object in S3 or on a web server, which never shows its credentials."""

import copy
import re
from typing import Self
from urllib.parse import quote, unquote, urlsplit

_SCHEME = re.compile(r"\s*(s3|https?)://", re.IGNORECASE)
_LOGIN = re.compile(r"(?<=://)\S*@")
_QUERY = re.compile(r"(://[^\s?]*)\?\S*")


class Url:
    """An `s3://`, `https://` or `http://` address. As text, it lacks its login and its query."""

    def __init__(self, text: str) -> None:
        """Parse an address. Raise `ValueError`, with the cause and a remedy, if it is none."""
        scheme, _, rest = text.strip().partition("://")
        self.scheme, self._login, self._query = scheme.lower(), "", ""
        if self.scheme == "s3":  # `urlsplit` would cut a key at ? or #, which S3 allows
            self.host, _, key = rest.partition("/")
            if not re.fullmatch(r"[\w.-]+", self.host):
                raise ValueError("give s3://bucket/key, and a login through AWS's own settings")
        else:
            parts = urlsplit(f"//{rest}")
            login, at, self.host = parts.netloc.rpartition("@")
            if not re.fullmatch(r"([\w.-]+|\[[\da-fA-F:.]+\])(:\d+)?", self.host):
                raise ValueError("give https://host/path, with any / ? or # of a login escaped")
            self._login, self._query = login + at, parts.query
            key = parts.path.removeprefix("/")
        self.key = key.rstrip("/")
        if {".", ".."} & set(self.parts) or "\0" in "".join(self.parts):
            raise ValueError("give a URL with no . or .. among its folders")

    @staticmethod
    def is_one(value: object) -> bool:
        """Return whether a value is an address, or text that begins as one does."""
        return isinstance(value, Url) or (isinstance(value, str) and bool(_SCHEME.match(value)))

    @property
    def parts(self) -> list[str]:
        """The names of the object's folders, and its own."""
        key = self.key if self.scheme == "s3" else unquote(self.key)
        return [part for part in key.split("/") if part]

    @property
    def name(self) -> str:
        """The object's own name."""
        return (self.parts or [self.host])[-1]

    @property
    def origin(self) -> str:
        """The scheme with the bucket or host."""
        return f"{self.scheme}://{self.host}"

    @property
    def with_secrets(self) -> str:
        """The whole address, for a request and for nothing else."""
        if self.scheme == "s3":
            return str(self)
        rest = quote(f"{self.key}?{self._query}".removesuffix("?"), safe="%/:?@!$&'()*+,;=")
        return f"{self.scheme}://{self._login}{self.host}/{rest}"

    @property
    def parent(self) -> Self:
        """The address of the folder that holds the object."""
        return self._at(self.key.rpartition("/")[0])

    def __truediv__(self, relative: str) -> Self:
        """Return the address of a path below this one, or beside it by way of `..`."""
        url = self
        for part in relative.split("/"):
            if part == "..":
                url = url.parent
            elif part not in ("", "."):
                name = part if self.scheme == "s3" else quote(part)
                url = url._at(f"{url.key}/{name}".lstrip("/"))
        return url

    def __str__(self) -> str:
        return f"{self.origin}/{self.key}".removesuffix("/")

    __repr__ = __str__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Url) and self.with_secrets == other.with_secrets

    def __hash__(self) -> int:
        return hash(str(self))

    def _at(self, key: str) -> Self:
        other = copy.copy(self)
        other.key = key
        return other


def without_secrets(text: str) -> str:
    """Return text without the login and the query of any URL in it."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))
