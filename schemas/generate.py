"""Writes the schemas in this folder: `python schemas/generate.py`.

`python schemas/generate.py PRODUCT.h5` prints that product's layout, which its schema validates.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import h5py

from cslc_s1.cli.result import CommandResult
from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.model import RunConfig
from cslc_s1.processing.run import run_config
from cslc_s1.product.identification import FORMAT_VERSION
from cslc_s1.product.read import open_hdf5, text
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.validation.summary import json_schema

Schema = dict[str, Any]
_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_ANNOTATIONS = ("description", "default")


def all_schemas(folder: Path) -> dict[str, Schema]:
    """By file name. The products are simulated in `folder`."""
    scene = simulate(folder, SceneSpec(samples=512, target_rows=0))
    schemas = {
        "runconfig.schema.json": runconfig_schema(),
        "result.schema.json": result_schema(),
        "validation_summary.schema.json": json_schema(),
    }
    for name, kind in ("cslc", "CSLC_S1"), ("static_layers", "CSLC_S1_STATIC"):
        config = load_runconfig(scene.runconfig).changed({"primary_executable.product_type": kind})
        schemas[f"{name}.schema.json"] = product_schema(run_config(config).products[0], kind)
    return schemas


def result_schema() -> Schema:
    """What `--json` prints."""
    return {"$schema": _DIALECT, **CommandResult.model_json_schema(mode="serialization")}


def runconfig_schema() -> Schema:
    """The model's schema, widened to the spellings that the reader takes."""
    groups = RunConfig.model_json_schema()
    definitions = groups.pop("$defs")
    for group in groups, *definitions.values():
        group["properties"] = {
            name: _as_typed(key, required=name in group.get("required", ()))
            for name, key in group["properties"].items()
        }
    runconfig = {
        "type": "object",
        "properties": {"name": {"description": "Has no effect."}, "groups": groups},
        "required": ["groups"],
        "additionalProperties": False,
    }
    return {
        "$schema": _DIALECT,
        "title": "Runconfig of cslc-s1",
        "type": "object",
        "properties": {"runconfig": runconfig},
        "required": ["runconfig"],
        "$defs": definitions,
    }


def _as_typed(key: Schema, *, required: bool) -> Schema:
    """An optional key may be empty, one path needs no list, and text may look like a number."""
    notes = {word: key.pop(word) for word in _ANNOTATIONS if word in key}
    key.pop("title", None)
    forms = [form for form in key.get("anyOf", [key]) if form != {"type": "null"}]
    if key.get("items", {}).get("type") == "string":
        forms.append(key["items"])
    if key.get("type") == "string" and not key.keys() & {"enum", "const", "format"}:
        forms.append({"type": "number"})
    if not required:
        forms.append({"enum": [None, ""]})
    return notes | ({"anyOf": forms} if len(forms) > 1 else forms[0])


def product_layout(path: Path) -> Schema:
    """Each dataset's path, with its type, its number of dimensions and any units."""
    return {name: entry for name, (entry, _) in _datasets(path).items()}


def product_schema(path: Path, kind: str) -> Schema:
    """Requires the datasets of the product at `path`, and allows others."""
    datasets = _datasets(path)
    return {
        "$schema": _DIALECT,
        "title": f"Layout of a {kind} product, format {FORMAT_VERSION}, with default settings",
        "type": "object",
        "properties": {
            name: {"description": description, "const": entry}
            for name, (entry, description) in datasets.items()
        },
        "required": list(datasets),
    }


def _datasets(path: Path) -> dict[str, tuple[Schema, str]]:
    datasets = {}

    def note(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):
            kind = {"S": "fixed-length text", "O": "text"}.get(item.dtype.kind, item.dtype.name)
            units = {"units": text(item.attrs["units"])} if "units" in item.attrs else {}
            # A fingerprint's description names its file, which is no part of the layout.
            description = (
                "" if "/fingerprints/" in name else text(item.attrs.get("description", ""))
            )
            datasets[f"/{name}"] = {"type": kind, "dimensions": item.ndim} | units, description

    with open_hdf5(path) as file:
        file.visititems(note)
    return datasets


def main() -> None:
    if len(sys.argv) > 1:
        print(json.dumps(product_layout(Path(sys.argv[1])), indent=2))
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, schema in all_schemas(Path(folder)).items():
            Path(__file__).with_name(name).write_text(json.dumps(schema, indent=2) + "\n")


if __name__ == "__main__":
    main()
