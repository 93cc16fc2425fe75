import contextlib
import os
import pwd
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pytest
import sqlalchemy as sql
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.errors import CslcError, InputError, OutputError
from cslc_s1.stack.catalog import open_catalog
from cslc_s1.stack.products import JobKey, JobState
from cslc_s1.stack.sources import IndexedBurst, IndexedSafe
from tests.damage import may_refuse

HOSTILE = "Robert'); DROP TABLE cslc_jobs; -- été"
JOB = JobState(
    key=JobKey.parse("t001_000001_iw1", "20240101"),
    state="failed",
    inputs={"safe": HOSTILE},
    error=HOSTILE,
    finished=datetime(2024, 1, 2, 3, 4, 5, 678),
    wall_s=1.1,
)


@pytest.fixture(scope="module")
def postgresql():
    """The URL of a server that listens only on a socket in a folder of its own."""
    initdb = shutil.which("initdb", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if not initdb:
        pytest.skip("PostgreSQL is not installed")
    pytest.importorskip("psycopg")
    with tempfile.TemporaryDirectory() as folder:
        user = {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)

        def run(program, *words):
            command = [Path(initdb).with_name(program), "-D", f"{folder}/data", *words]
            subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL, **user)

        run("initdb", "-U", "stack", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        run("pg_ctl", "-l", "log", "-o", f"-F -c listen_addresses= -k {folder}", "-w", "start")
        try:
            yield f"postgresql://stack@/postgres?host={folder}"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/shared.db"
    return request.getfixturevalue("postgresql")


def test_stacks_that_start_together_on_one_database_keep_apart(url, tmp_path):
    def on_day(name):
        return JobKey.parse(str(JOB.key.burst_id), f"2024010{name}")

    def write(name):
        with open_catalog(tmp_path / name, url, create=True) as catalog:
            catalog.put_jobs([JobState(key=on_day(name), state="pending")])
            return list(catalog.jobs())

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(write, "1234")) == [[on_day(name)] for name in "1234"]


def test_records_come_back_as_they_went_in(url, tmp_path):
    bursts = (IndexedBurst(JOB.key.burst_id, JOB.finished, "POLYGON ((0 0, 1 0, 1 1, 0 0))"),)
    safe = IndexedSafe(path=Path(f"/{HOSTILE}\udcff.zip"), stamp="1:2", bursts=bursts)
    with open_catalog(tmp_path, url, create=True) as catalog:
        catalog.put_jobs([JobState(key=JOB.key, state="failed", error="\0")])
        catalog.put_jobs([JOB])
        catalog.put_safes([safe])
    with open_catalog(tmp_path, url, create=False) as catalog:
        assert catalog.jobs() == {JOB.key: JOB}
        assert catalog.safes() == {safe.path: safe}
        catalog.put_jobs([], drop=[JOB.key])
        assert catalog.jobs() == {}


def test_a_newer_format_is_refused(url, tmp_path):
    with open_catalog(tmp_path, url, create=True):
        pass
    engine = sql.create_engine(url.replace("ql:", "ql+psycopg:"), isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql("UPDATE cslc_format SET version = 4")
        with pytest.raises(InputError, match="Upgrade"), open_catalog(tmp_path, url, create=True):
            pass
        connection.exec_driver_sql("UPDATE cslc_format SET version = 3")
    engine.dispose()


def test_format_1_is_read_as_it_is_and_migrated_by_a_run(url, tmp_path):
    with open_catalog(tmp_path, url, create=True) as catalog:
        catalog.put_jobs([JOB])
    engine = sql.create_engine(url.replace("ql:", "ql+psycopg:"), isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql("ALTER TABLE cslc_jobs DROP COLUMN stamps")
        connection.exec_driver_sql("UPDATE cslc_format SET version = 1")
        for create, version in (False, 1), (True, 3):
            with open_catalog(tmp_path, url, create=create) as catalog:
                assert catalog.jobs() == {JOB.key: JOB}
            assert connection.exec_driver_sql("SELECT version FROM cslc_format").scalar() == version
    engine.dispose()


@pytest.mark.parametrize("table", ["safes", "jobs"])
def test_a_damaged_footprint_is_named(site, capsys, table):
    column = {"safes": "bursts", "jobs": "product"}[table]
    with contextlib.closing(sqlite3.connect(site.out / "catalog.sqlite3")) as catalog, catalog:
        catalog.execute(
            f"UPDATE cslc_{table} SET {column} = replace({column}, 'POLYGON', 'POLYGAN')"
        )
    assert site.run() == 3
    assert f"has a damaged row in cslc_{table} (a footprint" in capsys.readouterr().err


def test_a_stack_runs_on_postgresql(fresh, postgresql, monkeypatch):
    chosen = "--burst-id", fresh.burst_ids[0], "--end-date", fresh.days[1], "--no-static-layers"
    assert len(fresh.remade_by("--catalog", postgresql, *chosen)) == 2
    monkeypatch.setenv("CSLC_S1_CATALOG", postgresql)
    assert fresh.remade_by(*chosen) == set()
    status = fresh.status()
    assert [job["wall_s"] > 0 for job in status["jobs"]] == [True, True]
    assert status["pairs"][0]["coherence"] > 0.5
    assert not (fresh.out / "catalog.sqlite3").exists()


def test_a_refusal_does_not_show_the_password(postgresql, tmp_path):
    url = postgresql.replace("stack@/postgres", "stack:hunter2@/absent")
    with pytest.raises(OutputError) as refusal, open_catalog(tmp_path, url, create=True):
        pass
    assert "absent" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


@given(place=st.floats(0, 1), junk=st.binary(min_size=1, max_size=40), in_text=st.booleans())
@example(place=0, junk=b"", in_text=False)
def test_a_damaged_file_gives_records_or_our_own_error(finished, tmp_path, place, junk, in_text):
    content = bytearray((finished.out / "catalog.sqlite3").read_bytes())
    start = content.find(b'"', int(place * len(content))) if in_text else int(place * len(content))
    content[start : start + len(junk)] = junk
    (tmp_path / "catalog.sqlite3").write_bytes(content)
    with may_refuse(junk, CslcError), open_catalog(tmp_path, None, create=True) as catalog:
        assert len(catalog.jobs()) <= 8
        assert len(catalog.safes()) <= 3
        assert len(catalog.pairs()) <= 4
