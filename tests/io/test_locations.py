"""A URL is never taken for a path, and never shows its credentials."""

import argparse
import traceback
from importlib import import_module
from pathlib import Path

import pytest
from pydantic import ValidationError

from cslc_s1 import InputError, open_product
from cslc_s1.cli.arguments import Parser
from cslc_s1.cli.compass import s1_cslc
from cslc_s1.cli.main import COMMANDS, main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import ConfigError
from cslc_s1.io.locations import local_path
from cslc_s1.io.urls import Url

URLS = [
    "s3://bucket/a",
    "HTTPS://example.invalid/a.tif",
    "/vsicurl/http://example.invalid/a.tif",
    "/vsis3/bucket/a.tif",
    "/vsizip//vsicurl/http://example.invalid/a.zip/a.tif",
    "/vsizip/{/vsis3/bucket/a.zip}/a.tif",
]


@pytest.mark.parametrize("url", URLS)
def test_a_url_is_refused_even_after_path_has_mangled_it(url):
    for given in url, Path(url):
        with pytest.raises(ValueError, match="is a URL"):
            local_path(given)
    with pytest.raises(InputError, match="is a URL"):
        open_product(Path(url))


@pytest.mark.parametrize("text", ["s3", "./s3:/a", "12:30/a", "run:1/a", "/data/vsis3/a"])
def test_a_path_that_only_resembles_one_is_kept(text):
    assert local_path(text) == Path(text)


def test_every_path_of_a_runconfig_refuses_a_url_that_it_cannot_use():
    keys = [
        (group, key)
        for group, field in RunConfig.model_fields.items()
        for key, inner in field.annotation.model_fields.items()
        if "Path" in str(inner.annotation)
    ]
    assert len(keys) >= 8
    for group, key in keys:
        with pytest.raises(ValidationError) as caught:
            RunConfig.model_validate({group: {key: "gs://bucket/a"}})
        assert any(key in e["loc"] and "is a URL" in e["msg"] for e in caught.value.errors())


def path_arguments(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for each in action.choices.values():
                yield from path_arguments(each)
        elif "path" in getattr(action.type, "__name__", "").lower():
            yield parser, action


def test_every_path_of_every_command_refuses_a_url():
    found = []
    for name in COMMANDS:
        import_module(f"cslc_s1.cli.{name.replace('-', '_')}").add_arguments(parser := Parser())
        found += path_arguments(parser)
    assert len(found) > 30
    for parser, action in found:
        with pytest.raises(argparse.ArgumentError, match="is a URL"):
            parser._get_value(action, URLS[0])


@pytest.mark.parametrize("command", [main, s1_cslc])
def test_a_url_for_a_runconfig_is_a_bad_command(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        command([URLS[0]])
    assert "s3://bucket/a: it is a URL" in capsys.readouterr().err


def test_a_url_shows_neither_login_nor_query_but_requests_have_both():
    url = Url("HTTPS://ann:hunter2@example.invalid/a b/c%2B.tif?token=hunter2#part")
    assert f"{url} {url!r}".split(" https")[0] == "https://example.invalid/a b/c%2B.tif"
    assert "hunter2" not in repr(url) and url.name == "c+.tif"
    assert url.with_secrets == "https://ann:hunter2@example.invalid/a%20b/c%2B.tif?token=hunter2"
    assert str(Url("s3://bucket/a/b#1?.vrt").parent / "../c d") == "s3://bucket/c d"
    assert Url("s3://bucket/a/b#1?.vrt").name == "b#1?.vrt"


@pytest.mark.parametrize(
    ("key", "url"),
    [
        ("product_path", "https://ann:hunter2@example.invalid/a"),
        ("product_path", "s3://ann:hunter2@bucket/a"),
        ("product_path", "s3://bucket/../a"),
        ("scratch_path", "https://example.invalid/a?token=hunter2"),
    ],
)
def test_a_url_that_is_refused_keeps_its_secret(scene, key, url):
    with pytest.raises(ConfigError, match=key) as caught:
        load_runconfig(scene.runconfig, changes={f"product_path_group.{key}": url})
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
