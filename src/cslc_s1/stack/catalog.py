"""The catalog of a stack's SAFEs, jobs and pairs, in any database that SQLAlchemy reaches.

The products are the truth. All that is here can be found again from them and from the inputs.
"""

import contextlib
import logging
import os
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import shapely
import sqlalchemy as sql

from cslc_s1.errors import ConfigError, InputError, OutputError, check_format
from cslc_s1.insar.pair_figures import PairFigures
from cslc_s1.io.fingerprint import digest
from cslc_s1.records import Record
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.lanes import ZippedSwath, zipped_swaths
from cslc_s1.stack.products import JobKey, JobState, StoredProduct
from cslc_s1.stack.sources import IndexedBurst, IndexedSafe

T = TypeVar("T")
PairKey = tuple[JobKey, JobKey]  # of two neighbouring dates of a burst

FORMAT_VERSION = 3  # an earlier one lacks some columns, which a run adds
CATALOG_NAME = "catalog.sqlite3"
_BUSY_TIMEOUT_S = 60
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# Two stacks may find a database empty at the same moment.
_TAKE_TURNS = {"sqlite": "BEGIN IMMEDIATE", "postgresql": "SELECT pg_advisory_xact_lock(50460)"}
_SECRET_OPTION = re.compile("pass|pwd|secret|token|odbc_connect", re.IGNORECASE)

_log = logging.getLogger(__name__)
_schema = sql.MetaData()


def _table(name: str, keys: Sequence[str], **columns: Any) -> sql.Table:
    """Define a table whose key starts with `stack`, since several stacks may share a database."""
    return sql.Table(
        f"cslc_{name}",
        _schema,
        *(sql.Column(key, sql.String(32), primary_key=True) for key in ("stack", *keys)),
        *(sql.Column(column, kind) for column, kind in columns.items()),
    )


_FORMAT = sql.Table("cslc_format", _schema, sql.Column("version", sql.Integer, nullable=False))
_SAFES = _table(
    "safes",
    ["path_digest"],
    path=sql.JSON,  # which, unlike text, holds a name that is not UTF-8
    stamp=sql.Text,
    platform=sql.Text,
    bursts=sql.JSON,
    provisional=sql.Boolean,
    ascending=sql.Boolean,
    verified=sql.JSON,
    error=sql.Text,
)
_JOBS = _table(
    "jobs",
    ["burst_id", "day"],
    state=sql.Text,
    start=sql.DateTime,
    signature=sql.Text,
    inputs=sql.JSON,
    stamps=sql.JSON,
    product=sql.JSON(none_as_null=True),
    error=sql.Text,
    error_class=sql.Text,
    worker=sql.Text,
    finished=sql.DateTime,
    wall_s=sql.Double,
)
_PAIRS = _table(
    "pairs",
    ["burst_id", "first_day", "second_day"],
    record=sql.JSON,
    baseline_m=sql.Double,
    coherence=sql.Double,
    noise_coherence=sql.Double,
    burst_offset_s=sql.Double,
    spectrum_lost=sql.Double,
    overlap_step_rad=sql.Double,
    error=sql.Text,
)


@dataclass(frozen=True, slots=True)
class StoredPair:
    """The figures of two neighbouring dates of a burst, and what they were measured on."""

    key: PairKey
    figures: PairFigures
    record: Record

    def as_row(self) -> dict[str, Any]:
        """Return the key and the figures by name."""
        names = "burst_id", "first_day", "second_day"
        return dict(zip(names, _pair_names(self.key), strict=True)) | asdict(self.figures)


class Catalog:
    """The rows of one stack in its database. Each call is one transaction."""

    def __init__(self, engine: sql.Engine, name: str, stack: str) -> None:
        self._engine, self._name, self._stack = engine, name, stack
        self._absent: set[sql.Column[Any]] = set()  # in an earlier format that is only read

    def safes(self) -> dict[Path, IndexedSafe]:
        """Return the indexed SAFEs by path."""
        return {safe.path: safe for safe in self._read(_SAFES, _safe_of)}

    def put_safes(self, safes: Iterable[IndexedSafe], *, drop: Iterable[Path] = ()) -> None:
        """Store indexed SAFEs, and delete those at the paths in `drop`."""
        rows = [
            asdict(safe)
            | {
                "path_digest": digest(str(safe.path)),
                "path": str(safe.path),
                "bursts": [
                    (str(b.burst_id), b.start.isoformat(), b.footprint) for b in safe.bursts
                ],
            }
            for safe in safes
        ]
        self._write(_SAFES, rows, [(digest(str(path)),) for path in drop])

    def jobs(self) -> dict[JobKey, JobState]:
        """Return the state of each job."""
        return {state.key: state for state in self._read(_JOBS, _job_of)}

    def put_jobs(self, states: Iterable[JobState], *, drop: Iterable[JobKey] = ()) -> None:
        """Store jobs' states, and delete those with the keys in `drop`."""
        dropped = [(str(key.burst_id), key.day_name) for key in drop]
        self._write(_JOBS, [state.as_row() for state in states], dropped)

    def pairs(self) -> dict[PairKey, StoredPair]:
        """Return the figures of each pair of dates, by burst and date."""
        return {pair.key: pair for pair in self._read(_PAIRS, _pair_of)}

    def put_pairs(self, pairs: Iterable[StoredPair], *, drop: Iterable[PairKey] = ()) -> None:
        """Store pairs' figures, and delete those with the keys in `drop`."""
        rows = [pair.as_row() | {"record": pair.record.as_json()} for pair in pairs]
        self._write(_PAIRS, rows, map(_pair_names, drop))

    def prepare(self, *, create: bool) -> bool:
        """Make the tables if `create` allows, and return whether they exist.

        Refuse a newer format.
        """
        with self._transaction() as connection:
            if create and connection.dialect.name in _TAKE_TURNS:
                connection.exec_driver_sql(_TAKE_TURNS[connection.dialect.name])
            version = None
            if sql.inspect(connection).has_table(_FORMAT.name):
                version = connection.scalar(sql.select(sql.func.max(_FORMAT.c.version)))
            check_format(f"Catalog {self._name}", version or 0, FORMAT_VERSION)
            if create and not version:
                _schema.create_all(connection)
                connection.execute(_FORMAT.insert().values(version=FORMAT_VERSION))
            elif version:
                self._absent = _absent_columns(connection)
                if create and version < FORMAT_VERSION:
                    self._migrate(connection)
        return bool(create or version)

    def _migrate(self, connection: sql.Connection) -> None:
        """Add the columns that an earlier format lacks. They are empty in the rows that it has."""
        for column in self._absent:
            definition = sql.schema.CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {column.table.name} ADD COLUMN {definition}")
        connection.execute(_FORMAT.update().values(version=FORMAT_VERSION))
        self._absent = set()

    def _read(self, table: sql.Table, record_of: Callable[[dict[str, Any]], T]) -> list[T]:
        stack, *columns = (column for column in table.columns if column not in self._absent)
        query = sql.select(*columns).where(stack == self._stack).order_by(*table.primary_key)
        try:
            with self._transaction() as connection:
                return [record_of(dict(row)) for row in connection.execute(query).mappings()]
        except (ValueError, TypeError, AttributeError, LookupError) as error:
            raise InputError(
                f"Catalog {self._name} has a damaged row in {table.name} ({error}). "
                "Delete the catalog, and the next run rebuilds it from the products."
            ) from error

    def _write(
        self, table: sql.Table, rows: list[dict[str, Any]], drop: Iterable[tuple[str, ...]]
    ) -> None:
        """Insert rows in place of those with the same key, and delete the keys in `drop`."""
        names = [column.name for column in table.primary_key]
        rows = [row | {"stack": self._stack, "error": _storable(row["error"])} for row in rows]
        keys = [dict(zip(names, (self._stack, *key), strict=True)) for key in drop]
        keys += [{name: row[name] for name in names} for row in rows]
        if not keys:
            return
        with self._transaction() as connection:
            same_key = (table.c[name] == sql.bindparam(name) for name in names)
            connection.execute(table.delete().where(*same_key), keys)
            if rows:
                connection.execute(table.insert(), rows)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sql.Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except sql.exc.DBAPIError as error:
            cause = " ".join(str(error.orig).split())
            if any(secret in str(error.orig) for secret in _secrets(self._engine.url)):
                cause = "the cause is withheld, since it may show the password"
            raise OutputError(
                f"Catalog {self._name} cannot be used ({cause}). Check its address and access; "
                "a catalog that is deleted is rebuilt from the products."
            ) from None


class Checksums:
    """The zipped swaths whose checksums are known to be right. The catalog keeps them."""

    def __init__(self, safes: Mapping[Path, IndexedSafe], catalog: Catalog) -> None:
        self._safes, self._catalog = dict(safes), catalog

    def trusted(self, job: StackJob) -> frozenset[Path]:
        """Return those of a job's zips that need not be verified again."""
        return frozenset(swath.path for swath in zipped_swaths(job) if self._is_known(swath))

    def remember(self, swaths: Iterable[ZippedSwath]) -> None:
        """Record that some swaths have been verified."""
        for swath in swaths:
            if swath.path in self._safes and not self._is_known(swath):
                safe = self._safes[swath.path]
                safe = replace(safe, verified=(*safe.verified, swath.name))
                self._safes[swath.path] = safe
                self._catalog.put_safes([safe])

    def _is_known(self, swath: ZippedSwath) -> bool:
        return swath.path in self._safes and swath.name in self._safes[swath.path].verified


@contextlib.contextmanager
def open_catalog(folder: Path, url: str | None, *, create: bool) -> Iterator[Catalog]:
    """Open a stack's catalog: at `url`, or else the SQLite file in its folder.

    `CSLC_S1_CATALOG` gives the usual `url`. Without `create`, a catalog that does not exist is an
    empty one in memory.
    """
    url = url or os.environ.get("CSLC_S1_CATALOG") or None
    path = folder / CATALOG_NAME
    if url is None and path.exists() and _is_damaged(path):
        _log.warning("%s is damaged, so it is rebuilt from the products.", path)
        if create:
            path.replace(path.with_name(f"{CATALOG_NAME}.damaged"))
        exists = False
    else:
        exists = url is not None or path.exists()
    with contextlib.ExitStack() as engines:
        if create or exists:
            engine = _engine(url or sql.URL.create("sqlite", database=str(path)))
            engines.callback(engine.dispose)
            name = str(engine.url.set(query={})) if url else str(path)
            catalog = Catalog(engine, name, digest(str(folder.resolve())) if url else "")
            exists = catalog.prepare(create=create)
        if not exists:
            engine = sql.create_engine("sqlite://")
            engines.callback(engine.dispose)
            catalog = Catalog(engine, "in memory", "")
            catalog.prepare(create=True)
        yield catalog


def _absent_columns(connection: sql.Connection) -> set[sql.Column[Any]]:
    inspector, absent = sql.inspect(connection), set()
    for table in (_SAFES, _JOBS, _PAIRS):
        present = {column["name"] for column in inspector.get_columns(table.name)}
        absent |= {column for column in table.columns if column.name not in present}
    return absent


def _check_footprints(footprints: Sequence[str]) -> None:
    """Raise a `ValueError` if a row's text is damaged, which SQLite's own check does not see."""
    if not (shapely.area(shapely.from_wkt(footprints, on_invalid="ignore")) > 0).all():
        raise ValueError("a footprint is no polygon")


def _pair_names(key: PairKey) -> tuple[str, str, str]:
    return str(key[0].burst_id), key[0].day_name, key[1].day_name


def _pair_of(row: dict[str, Any]) -> StoredPair:
    burst_id, record = row.pop("burst_id"), Record.from_json(row.pop("record", None) or {})
    first = JobKey.parse(burst_id, row.pop("first_day"))
    second = JobKey.parse(burst_id, row.pop("second_day"))
    return StoredPair((first, second), PairFigures(**row), record)


def _safe_of(row: dict[str, Any]) -> IndexedSafe:
    del row["path_digest"]
    row["path"] = Path(row["path"])
    row["bursts"] = tuple(
        IndexedBurst(BurstId.parse(burst_id), datetime.fromisoformat(start), outline)
        for burst_id, start, outline in row["bursts"]
    )
    row["verified"] = tuple(row.get("verified") or ())
    _check_footprints([burst.footprint for burst in row["bursts"]])
    return IndexedSafe(**row)


def _job_of(row: dict[str, Any]) -> JobState:
    if row["product"]:
        row["product"] = StoredProduct.from_json(row["product"])
        _check_footprints([row["product"].footprint])
    row["stamps"] = row.get("stamps") or {}
    return JobState(key=JobKey.parse(row.pop("burst_id"), row.pop("day")), **row)


def _engine(url: str | sql.URL) -> sql.Engine:
    try:
        address = sql.make_url(url)
        if address.get_backend_name() != "sqlite" and _may_split_password(str(url), address):
            raise ValueError
        if address.drivername in ("postgres", "postgresql"):
            address = address.set(drivername="postgresql+psycopg")
        options = {"timeout": _BUSY_TIMEOUT_S} if address.get_backend_name() == "sqlite" else {}
        return sql.create_engine(address, connect_args=options, pool_pre_ping=True)
    except ImportError as error:
        raise ConfigError(f"The catalog's database needs the package {error.name}.") from None
    except (sql.exc.ArgumentError, ValueError):  # whose text may quote the password
        raise ConfigError(
            "The catalog's address is not a database URL. Write it like "
            "postgresql://user:password@host/name, with any @ ? or & of the password as "
            "%40 %3F or %26."
        ) from None


def _may_split_password(text: str, address: sql.URL) -> bool:
    """Return whether an @ of a password may have been taken for the end of the login.

    The rest of the password would then be looked up as a host, and named in the error.
    """
    login = text.partition("://")[2].rpartition("@")[0]
    return login.count("@") > (address.username or "").count("@") or bool(
        re.search(r"\?.*=", login) or (login and address.username is None)
    )


def _secrets(address: sql.URL) -> Iterator[str]:
    """Yield the passwords of an address, and the options that an & may have cut off one."""
    if address.password:
        yield address.password
    follows_secret = False
    for option, values in address.normalized_query.items():
        if follows_secret:
            yield from (f'"{option}"', f"'{option}'")
        if _SECRET_OPTION.search(option):
            follows_secret = True
            yield from values


def _is_damaged(path: Path) -> bool:
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S)) as connection:
            return connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",)
    except UnicodeDecodeError:  # SQLite's complaint quotes the damage
        return True
    except sqlite3.Error as error:
        return getattr(error, "sqlite_errorcode", None) in _DAMAGED


def _storable(text: str | None) -> str | None:
    """Escape what a database refuses in text: NUL, and bytes of a name that is not UTF-8."""
    return text and text.encode(errors="backslashreplace").decode().replace("\0", "\\0")
