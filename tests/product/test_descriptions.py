"""Every dataset says what it is, in words that stand without its name."""

import re

import h5py

from cslc_s1.product.quality import write_rfi
from cslc_s1.sentinel1.rfi import read_rfi
from cslc_s1.sentinel1.safe import Safe

FRAGMENT = re.compile(r"(Of|For|From|In|As|At|To|The|What|When|Who|That|Counted|Kept|Give)\b")


def assert_described(file):
    names = []
    file.visit(names.append)
    datasets = [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
    descriptions = {item.name: item.attrs.get("description", b"").decode() for item in datasets}
    assert descriptions
    assert not {
        name: text
        for name, text in descriptions.items()
        if len(text.split()) < 3 or not text[0].isupper() or FRAGMENT.match(text) or "{" in text
    }


def test_a_cslc_describes_every_dataset(product):
    with h5py.File(product) as file:
        assert_described(file)


def test_static_layers_describe_every_dataset(scene, make_product):
    changes = {
        "primary_executable.product_type": "CSLC_S1_STATIC",
        "processing.geocoding.x_posting": 100,
        "processing.geocoding.y_posting": 100,
    }
    with h5py.File(make_product(scene, changes)) as file:
        assert_described(file)


def test_a_real_report_of_rfi_describes_every_dataset(shared, tmp_path):
    safe = Safe(next(shared.glob("data/safe/*_BA76.zip")))
    with h5py.File(tmp_path / "rfi.h5", "w") as file:
        write_rfi(file, "VV", read_rfi(safe.archive, safe.bursts("VV", [2])[0]))
        assert_described(file)
