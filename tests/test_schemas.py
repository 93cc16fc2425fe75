import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.template import runconfig_template
from schemas.generate import all_schemas, product_layout

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "runconfigs").glob("*.yaml"))


def schema(name):
    return json.loads((ROOT / f"schemas/{name}.schema.json").read_text())


def test_schemas_have_not_drifted(tmp_path):
    for name, fresh in all_schemas(tmp_path).items():
        jsonschema.Draft202012Validator.check_schema(fresh)
        kept = json.loads((ROOT / "schemas" / name).read_text())
        assert kept == json.loads(json.dumps(fresh)), "run `python schemas/generate.py`"


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples_load_and_fit_the_schema(path):
    load_runconfig(path)
    jsonschema.validate(yaml.safe_load(path.read_text()), schema("runconfig"))


def test_operas_runconfigs_fit_the_schema(shared):
    paths = sorted((shared / "data/runconfigs").glob("*.yaml"))
    assert paths
    for path in paths:
        document = yaml.safe_load(path.read_text())
        sas = document["RunConfig"]["Groups"]["SAS"] if "RunConfig" in document else document
        jsonschema.validate(sas, schema("runconfig"))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("x_posting: 5.0", "x_posting: -5"), ("shuffle:", "shufle:"), ('"co-pol"', "vv")],
)
def test_the_schema_takes_the_template_and_refuses_mistakes(right, wrong):
    validator = jsonschema.Draft202012Validator(schema("runconfig"))
    template = runconfig_template().replace("1e-08", "1.0e-08")  # PyYAML's floats need a point
    validator.validate(yaml.safe_load(template))
    assert not validator.is_valid(yaml.safe_load(template.replace(right, wrong)))


def test_a_product_fits_its_own_layout_and_not_the_other(product):
    jsonschema.validate(product_layout(product), schema("cslc"))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(product_layout(product), schema("static_layers"))
