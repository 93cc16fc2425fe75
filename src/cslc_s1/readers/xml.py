"""XML whose missing or malformed fields are reported with the file's name."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self, TypeVar

import numpy as np
from lxml import etree

from cslc_s1.arrays import FloatArray
from cslc_s1.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class XmlNode:
    """An element. Paths are ElementTree's; `{*}` stands for any namespace."""

    element: Any
    source: str  # the file, as messages name it

    @classmethod
    def parse(cls, content: bytes, source: str) -> Self:
        parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_blank_text=True)
        try:
            return cls(etree.fromstring(content, parser), source)
        except etree.XMLSyntaxError as error:
            message = f"{source} is not whole XML ({error.msg}). Download it again."
            raise InputError(message) from error

    def has(self, path: str) -> bool:
        return self.element.find(path) is not None

    def all(self, path: str) -> list["XmlNode"]:
        return [XmlNode(element, self.source) for element in self.element.iterfind(path)]

    def one(self, path: str) -> "XmlNode":
        element = self.element.find(path)
        if element is None:
            raise self.invalid(f"it has no {_plain(path)}")
        return XmlNode(element, self.source)

    def attribute(self, name: str) -> str:
        return self.element.get(name, "")

    def text(self, path: str = ".") -> str:
        return (self.one(path).element.text or "").strip()

    def integer(self, path: str = ".") -> int:
        return self._converted(path, int)

    def number(self, path: str = ".") -> float:
        return self._converted(path, _finite)

    def numbers(self, path: str = ".") -> FloatArray:
        return self._converted(path, lambda text: np.array(text.split(), dtype=float))

    def time(self, path: str = ".") -> datetime:
        """UTC, without a time zone attached."""
        return self._converted(path, parse_time)

    def invalid(self, cause: str) -> InputError:
        return InputError(f"{self.source} is damaged: {cause}. Download it again.")

    def _converted(self, path: str, convert: Callable[[str], T]) -> T:
        text = self.text(path)
        try:
            return convert(text)
        except ValueError as error:
            raise self.invalid(f"its {_plain(path)} is {text[:40]!r}") from error


def parse_time(text: str) -> datetime:
    """A time as ESA's files write it."""
    return datetime.fromisoformat(text.strip().removeprefix("UTC=")).replace(tzinfo=None)


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _plain(path: str) -> str:
    return path.replace("{*}", "").removeprefix(".//")
