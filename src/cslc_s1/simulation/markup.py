"""XML from nested dictionaries."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree


def write_xml(path: Path, tag: str, content: Any, namespaces: dict[str, str] | None = None) -> None:
    """A list repeats its element, a key `@name` is an attribute, and `#` is the element's text."""
    root = etree.Element(tag, nsmap=namespaces)
    _fill(root, content)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)
    )


def counted(tag: str, items: list[Any]) -> dict[str, Any]:
    """The content of one of ESA's list elements."""
    return {"@count": len(items), tag: items}


def _fill(element: Any, content: Any) -> None:
    if isinstance(content, np.ndarray):
        element.set("count", str(content.size))
    if not isinstance(content, dict):
        element.text = _text(content)
        return
    for key, value in content.items():
        if key == "#":
            element.text = _text(value)
        elif key.startswith("@"):
            element.set(key[1:], _text(value))
        else:
            prefix, _, name = key.rpartition(":")
            tag = f"{{{element.nsmap[prefix]}}}{name}" if prefix else name
            for item in value if isinstance(value, list) else [value]:
                _fill(etree.SubElement(element, tag), item)


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, np.ndarray):
        return " ".join(map(str, value.tolist()))
    return str(value)
