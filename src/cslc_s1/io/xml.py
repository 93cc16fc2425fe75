"""XML whose missing or malformed fields are reported with the file's name."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self, TypeVar

import numpy as np
from lxml import etree

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError

T = TypeVar("T")

LARGEST_XML_BYTES = 32 << 20  # a precise orbit file, the largest, has 4.4 MB
LEAP = "T23:59:60"  # in the stamp of a time within a leap second
_MOST_MARKS = 2_000_000  # tags and attributes, which take 30 times their size once parsed
_YEARS = range(2000, 2200)


@dataclass(frozen=True, slots=True)
class XmlNode:
    """An XML element with its file's name. Paths are ElementTree's; `{*}` is any namespace."""

    element: Any
    source: str  # the file, as messages name it

    @classmethod
    def parse(cls, content: bytes, source: str) -> Self:
        """Return a document's root.

        Refuse a large one, and any DOCTYPE, which may define entities.
        """
        _check_size(content, source)
        if b"<html" in content[:1024].lower():
            raise InputError(f"{source} is a web page, perhaps a login form. Download it again.")
        parser = etree.XMLParser(
            resolve_entities=False, no_network=True, remove_blank_text=True, remove_comments=True
        )
        try:
            root = etree.fromstring(content.lstrip(), parser)
        except etree.XMLSyntaxError as error:
            message = f"{source} is not whole XML ({error.msg}). Download it again."
            raise InputError(message) from error
        if root.getroottree().docinfo.doctype:
            raise InputError(f"{source} has a DOCTYPE, which is not allowed. Give ESA's own file.")
        return cls(root, source)

    def has(self, path: str) -> bool:
        """Return whether an element exists at a path."""
        return self.element.find(path) is not None

    def all(self, path: str) -> list["XmlNode"]:
        """Return every element at a path."""
        return [XmlNode(element, self.source) for element in self.element.iterfind(path)]

    def one(self, path: str) -> "XmlNode":
        """Return the first element at a path, which must exist."""
        element = self.element.find(path)
        if element is None:
            raise self.invalid(f"it has no {_plain(path)}")
        return XmlNode(element, self.source)

    def attribute(self, name: str) -> str:
        """Return an attribute's value, or an empty string if it is absent."""
        return self.element.get(name, "")

    def text(self, path: str = ".") -> str:
        """Return the text at a path, without padding."""
        node = self if path == "." else self.one(path)
        return (node.element.text or "").strip()

    def integer(self, path: str = ".") -> int:
        """Return the integer at a path."""
        return self._converted(path, int)

    def number(self, path: str = ".") -> float:
        """Return the finite number at a path."""
        return self._converted(path, _finite)

    def numbers(self, path: str = ".") -> FloatArray:
        """Return the space-separated numbers at a path, which need not be finite."""
        return self._converted(path, lambda text: np.fromiter(map(float, text.split()), float))

    def integers(self, path: str = ".") -> Array:
        """Return the space-separated integers at a path, in a tenth of the time of `numbers`."""
        return self._converted(path, _integers)

    def time(self, path: str = ".") -> datetime:
        """Return the time at a path, in UTC without a zone."""
        return self._converted(path, parse_xml_time)

    def invalid(self, cause: str) -> InputError:
        """Return an error that names the file as damaged, for a cause."""
        return InputError(f"{self.source} is damaged: {cause}. Download it again.")

    def _converted(self, path: str, convert: Callable[[str], T]) -> T:
        text = self.text(path)
        try:
            return convert(text)
        except ValueError as error:
            raise self.invalid(f"its {_plain(path)} is {text[:40]!r}") from error


def parse_xml_time(text: str) -> datetime:
    """Parse a time as ESA's files write it, to UTC without a zone.

    A time in a leap second, 23:59:60, is read as 00:00:00 of the next day.
    """
    time = datetime.fromisoformat(text.strip().removeprefix("UTC=").replace(LEAP, "T23:59:59"))
    if time.year not in _YEARS:
        raise ValueError(text)
    if LEAP in text:
        time += timedelta(seconds=1)
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def _check_size(content: bytes, source: str) -> None:
    if len(content) > LARGEST_XML_BYTES:
        excess = f"{LARGEST_XML_BYTES >> 20} MiB"
    elif len(content) > 3 * _MOST_MARKS and sum(map(content.count, b"<=")) > _MOST_MARKS:
        excess = f"{_MOST_MARKS:,} tags and attributes"
    else:
        return
    raise InputError(f"{source} is over the limit for XML of {excess}. Give ESA's own file.")


def _integers(text: str) -> Array:
    if not text:
        raise ValueError(text)
    return np.loadtxt([text.replace("\n", " ")], int, comments=None, ndmin=1)


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _plain(path: str) -> str:
    return path.replace("{*}", "").removeprefix(".//")
