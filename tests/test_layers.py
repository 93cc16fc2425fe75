"""Imports point down the list of layers in docs/architecture.md."""

import ast
from collections import Counter
from pathlib import Path

import cslc_s1

LAYERS = [
    "cli",
    "api",
    "demo",
    "stack",
    "export",
    "insar",
    "download",
    "surveying",
    "crosscheck",
    "validation",
    "reporting",
    "processing",
    "product",
    "records",
    "config",
    "compass",
    "geocoding",
    "corrections",
    "burst_db",
    "simulation",
    "ancillary",
    "sentinel1",
    "geometry",
    "jit",
    "io",
]
ROOT = Path(cslc_s1.__file__).parent


def depth(name):
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def test_no_module_imports_from_a_layer_above_it():
    upward = [
        f"{path.relative_to(ROOT)} imports {node.module}"
        for path in ROOT.rglob("*.py")
        if path not in (ROOT / "__init__.py", ROOT / "__main__.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("cslc_s1.")
        if depth(node.module.split(".")[1])
        < depth(path.relative_to(ROOT).parts[0].removesuffix(".py"))
    ]
    assert upward == []


def test_every_public_name_can_be_had():
    assert all(getattr(cslc_s1, name) for name in cslc_s1.__all__)


def test_no_two_public_classes_share_a_name():
    names = Counter(
        node.name
        for path in ROOT.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []
