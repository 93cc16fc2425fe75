"""Runs whose inputs and products are in a real S3 server, or on a web server."""

import functools
import http.server
import io
import json
import os
import re
import shutil
import sys
import threading
import zipfile

import fsspec
import h5py
import numpy as np
import pytest
import s3fs
from osgeo import gdal

import cslc_s1
from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.object_store import s3_server

SAFE, ORBIT = "input_file_group.safe_file_path", "input_file_group.orbit_file_path"
DEM, TEC = "dynamic_ancillary_file_group.dem_file", "dynamic_ancillary_file_group.tec_file"
DATABASE = "static_ancillary_file_group.burst_database_file"
OUT = "product_path_group.product_path"
COARSE = {"processing.geocoding.x_posting": 20, "processing.geocoding.y_posting": 40}
INFO = "metadata/processing_information"
NAMING_PLACES = {
    "identification/processing_date_time",
    f"{INFO}/runconfig",
    f"{INFO}/inputs/burst_location_parameters/tiff_path",
}


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    return simulate(
        tmp_path_factory.mktemp("three"), SceneSpec(bursts=3, samples=600, target_rows=0)
    )


@pytest.fixture(scope="module")
def server(three):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            patch.delenv(name)
        patch.setenv("NETRC", os.devnull)
        patch.setattr(fsspec.config, "conf", {})
        patch.setattr(fsspec.spec, "apply_config", lambda _, settings: settings)
        with s3_server() as (relay, client):
            patch.setenv("AWS_ENDPOINT_URL", relay.url)
            client.mkdir("data")
            for path in filter(os.path.isfile, three.folder.rglob("*")):
                client.put_file(str(path), f"data/in put/{path.relative_to(three.folder)}")
            yield relay, client


@pytest.fixture
def relay(server):
    server[0].reset()
    s3fs.S3FileSystem.clear_instance_cache()  # each holds the login that it began with
    return server[0]


@pytest.fixture
def bucket(server):
    return server[1]


@pytest.fixture
def remote(three, relay, tmp_path):
    """The keys that put every input and the products in the bucket."""
    return inputs_at("s3://data/in put", three) | {OUT: f"s3://data/{tmp_path.name}"}


@pytest.fixture(scope="module")
def local(three, make_product):
    return make_product(three, COARSE | {"input_file_group.burst_id": three.burst_ids[1]})


@pytest.fixture
def run(three, capsys, tmp_path):
    """Runs a command on the middle burst, and gives its JSON with the log added."""

    def run(keys, *words, command="run"):
        scratch = tmp_path / "scratch"
        keys = {"input_file_group.burst_id": three.burst_ids[1]} | COARSE | keys
        keys["product_path_group.scratch_path"] = scratch
        options = [f"--set={key}={value}" for key, value in keys.items()]
        main([command, str(three.runconfig), "--json", *options, *words])
        printed = capsys.readouterr()
        assert not list(scratch.glob("*"))
        assert not re.search(r"cslc_s1-\w{8}/|made-up-secret|hunter2", printed.out + printed.err)
        return json.loads(printed.out) | {"log": printed.err}

    return run


def inputs_at(top, scene, ending=""):
    paths = {
        SAFE: scene.safe,
        ORBIT: scene.orbit,
        DEM: scene.dem,
        TEC: scene.ionex,
        DATABASE: scene.database,
    }
    return {key: f"{top}/{path.relative_to(scene.folder)}{ending}" for key, path in paths.items()}


def datasets(source):
    found = {}

    def keep(name, item):
        if isinstance(item, h5py.Dataset):
            values = np.asarray(item[()])
            found[name] = values.astype("S") if values.dtype == object else values

    with h5py.File(source) as file:
        file.visititems(keep)
    return found


def objects(bucket, folder):
    prefix = folder.removeprefix("s3://data/")
    return bucket.call_s3("list_objects_v2", Bucket="data", Prefix=f"{prefix}/").get("Contents", [])


def fetched_bytes(result, suffix):
    return sum(map(int, re.findall(rf"Fetched .*\.{suffix}: (\d+) bytes", result["log"])))


def unlike(first, second):
    assert first.keys() == second.keys()
    return {name for name in first if first[name].tobytes() != second[name].tobytes()}


def made(result, bucket=None):
    assert result["exit_code"] == 0, result["log"]
    path = result["products"][0]["path"]
    return datasets(io.BytesIO(bucket.cat_file(path)) if bucket else path)


def test_a_run_from_bucket_to_bucket_equals_a_local_one(run, remote, relay, bucket, three, local):
    result = run(remote | {ORBIT: remote[ORBIT].rpartition("/")[0]}, "-v")
    ours = made(result, bucket)
    assert unlike(ours, datasets(local)) == NAMING_PLACES
    url = f"{remote[OUT]}/{three.burst_ids[1]}/20240106/{local.name}"
    assert result["products"][0]["path"] == url
    assert bucket.cat_file(url.replace(".h5", ".png")) == local.with_suffix(".png").read_bytes()
    recorded = b"".join(values.tobytes() for values in ours.values() if values.dtype.kind == "S")
    assert not re.search(rb"cslc_s1-\w{8}/|made-up-secret", recorded)
    runconfig = " ".join(ours[f"{INFO}/runconfig"].item().decode().split())
    assert all(remote[key] in runconfig for key in (SAFE, DEM, TEC, DATABASE, OUT))
    completed = [line for line in relay.requests if re.match(r"POST .*uploadId", line)]
    assert [re.search(r"\.(\w+)\?", line)[1] for line in completed] == ["png", "h5"]
    # One burst of three: its lines of 4-byte pixels, and the blocks that a fingerprint samples.
    (tiff,) = three.safe.glob("measurement/*")
    assert 0.3 < fetched_bytes(result, "tiff") / tiff.stat().st_size < 0.38
    stored = sum(path.stat().st_size for path in three.folder.rglob("*"))
    assert relay.bytes_down < stored - 0.55 * tiff.stat().st_size

    lazy = cslc_s1.open_product(url, chunks={})["VV"]
    np.testing.assert_array_equal(lazy, ours["data/VV"])
    again = run(remote, "--skip-existing")
    assert [(each["path"], each["state"]) for each in again["products"]] == [(url, "kept")]
    (failure,) = run(remote | {"processing.geocoding.flatten": False})["failures"]
    assert "flatten changes from true to false. Give --overwrite" in failure["cause"]


def test_a_zip_and_a_mosaic_give_up_only_what_is_needed(
    run, remote, bucket, relay, three, local, tmp_path
):
    safe = shutil.copytree(three.safe, tmp_path / "zip" / three.safe.name)
    (safe / "unneeded.bin").write_bytes(np.random.default_rng(1).bytes(20 << 20))
    with zipfile.ZipFile(zipped := tmp_path / "a.zip", "w") as archive:
        for path in sorted(safe.rglob("*")):
            method = zipfile.ZIP_DEFLATED if path.suffix != ".bin" else zipfile.ZIP_STORED
            archive.write(path, path.relative_to(safe.parent), method, 1)
    (tmp_path / "tiles").mkdir()
    near, far = shutil.copy(three.dem, tmp_path / "tiles/near.tif"), tmp_path / "tiles/far.tif"
    with gdal.Translate(far, near, srcWin=[0, 0, 8, 8]) as moved:
        west, *rest = moved.GetGeoTransform()
        moved.SetGeoTransform([west + 5, *rest])
    gdal.BuildVRT(tmp_path / "dem.vrt", [near, far]).Close()
    for path in zipped, near, far, tmp_path / "dem.vrt":
        bucket.put_file(str(path), f"data/other/{path.relative_to(tmp_path)}")
    result = run(remote | {SAFE: "s3://data/other/a.zip", DEM: "s3://data/other/dem.vrt"}, "-v")
    ours = made(result, bucket)
    assert not {name for name in unlike(ours, datasets(local)) if name.startswith("data")}
    # Of what is not needed, only the fingerprint's 64 samples, each in two blocks of 64 KiB.
    assert 0 < fetched_bytes(result, "zip") < zipped.stat().st_size - (20 << 20) + (8 << 20)
    assert not any("far.tif" in line for line in relay.requests)


def test_check_and_static_layers_take_urls(run, remote, bucket):
    checked = run(remote, "--checksums", command="check")
    assert (checked["exit_code"], len(checked["planned"])) == (0, 1), checked["log"]
    assert not objects(bucket, remote[OUT])
    static = run(remote | {"primary_executable.product_type": "CSLC_S1_STATIC"})
    assert np.isfinite(made(static, bucket)["data/los_east"]).any()


def test_signed_urls_and_a_server_without_ranges(run, relay, bucket, three, local, tmp_path):
    signed = {
        key: bucket.url(url) for key, url in inputs_at("data/in put", three).items() if key != SAFE
    }

    class Plain(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    web = tmp_path / "web"
    safe = shutil.copytree(three.safe, web / three.safe.name)
    files = (path.relative_to(safe) for path in safe.rglob("*/*") if path.is_file())
    listed = "".join(f'<fileLocation href="./{name}"/>' for name in (*files, "absent.xml"))
    start, _, end = (safe / "manifest.safe").read_text().rpartition("</")
    (safe / "manifest.safe").write_text(f"{start}{listed}</{end}")
    handler = functools.partial(Plain, directory=web)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        site.handle_error = lambda *_: None  # a client that asked for a part hangs up
        threading.Thread(target=site.serve_forever, daemon=True).start()
        url = f"http://ann:hunter2@127.0.0.1:{site.server_port}/{safe.name}"
        ours = made(run(signed | {SAFE: url, OUT: tmp_path / "out"}, "-v"))
        site.shutdown()
    assert unlike(ours, datasets(local)) == NAMING_PLACES | {
        f"{INFO}/inputs/fingerprints/safe_file"
    }
    assert not re.search(b"(?i)signature|hunter2", ours[f"{INFO}/runconfig"].item())
    bucket.put_file(str(local), "data/signed.h5")
    image = cslc_s1.open_product(bucket.url("data/signed.h5"))["VV"]
    np.testing.assert_array_equal(image, ours["data/VV"])
    forged = run({DEM: signed[DEM].replace("ignature=", "ignature=hunter2"), OUT: tmp_path / "no"})
    assert "login was refused" in forged["failures"][0]["cause"]


def one_failure(result, bucket, remote):
    assert result["exit_code"] == 3 and result["log"].count("error: ") == 1, result["log"]
    assert not result["products"] and not objects(bucket, remote[OUT])
    (failure,) = result["failures"]
    return f"{failure['class']}: {failure['cause']}"


@pytest.mark.parametrize("kind", ["InputError", "OutputError"])
def test_a_refused_login(run, remote, bucket, monkeypatch, tmp_path, kind):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
    result = run(remote | ({OUT: tmp_path / "out"} if kind == "InputError" else {}))
    message = one_failure(result, bucket, remote)
    assert re.match(rf"{kind}: s3://data/.* \(the login was refused.*AWS_ACCESS_KEY_ID", message)


@pytest.mark.parametrize("key", [SAFE, ORBIT, DEM, TEC, DATABASE])
def test_a_missing_key(run, remote, bucket, key):
    message = one_failure(run(remote | {key: "s3://data/absent"}), bucket, remote)
    assert message.startswith(
        "InputError: s3://data/absent cannot be read (there is no such object"
    )


@pytest.mark.parametrize("step", [r"PUT .*\.h5", r"POST .*\.h5\?uploadId"])
def test_an_upload_cut_short(run, remote, bucket, relay, monkeypatch, step):
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    relay.cut = step
    message = one_failure(run(remote), bucket, remote)
    assert re.match(r"OutputError: s3://data/.*\.h5 cannot be written .* run again", message)
    assert not bucket.list_multipart_uploads("data")


def test_a_download_cut_short(run, remote, bucket, relay, monkeypatch):
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    relay.cut = r"GET .*\.tiff"
    assert ".tiff cannot be read" in one_failure(run(remote), bucket, remote)


def test_without_the_extra_a_url_gets_the_remedy(run, three, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    result = run({DEM: "s3://data/dem.tif"})
    assert result["exit_code"] == 2 and 'pip install "cslc-s1[s3]"' in result["log"]


def test_open_product_takes_a_file_object(local):
    with local.open("rb") as file:
        for source in file, io.BytesIO(local.read_bytes()):
            image = cslc_s1.open_product(source, chunks={})["VV"]
            np.testing.assert_array_equal(image, datasets(local)["data/VV"])
    for wrong in file, io.StringIO(), io.BytesIO(b"text"), 7:
        with pytest.raises(cslc_s1.InputError):
            cslc_s1.open_product(wrong)
