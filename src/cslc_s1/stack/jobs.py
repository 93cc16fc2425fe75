"""A job of a stack: one product to make. It is plain data, so it can be sent to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

from cslc_s1.ancillary.ionex import ionex_by_day, is_final
from cslc_s1.burst_db.passes import Pass
from cslc_s1.config.model import EsdOffset, RunConfig
from cslc_s1.config.settings import Settings
from cslc_s1.io.fingerprint import digest, stamp
from cslc_s1.product.record import IONEX, LUTS, ORBIT, ionex_rank, orbit_rank
from cslc_s1.records import Input, is_worse
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.products import JobKey, JobState, StoredProduct

_NOT_YET = EsdOffset(unmeasured="It is still to be measured.")  # while a job is only checked


@dataclass(frozen=True, slots=True, kw_only=True)
class Acquired:
    """One burst on one date, and the SAFEs that hold it."""

    burst_id: BurstId
    start: datetime
    footprint: str  # WKT
    platform: str
    ascending: bool | None
    safes: Mapping[Path, str]  # with their stamps

    @property
    def key(self) -> JobKey:
        """The key of its CSLC."""
        return JobKey(self.burst_id, self.start.date())


@dataclass(frozen=True, slots=True, kw_only=True)
class StackJob:
    """A product that the stack should hold, and the files from which it would be made."""

    folder: Path  # the stack's
    settings: Settings
    burst: Acquired
    overpass: Pass
    static: bool = False
    orbits: Mapping[Path, str]  # the kind of each file that spans its time, the best first
    tec_files: tuple[Path, ...] = ()  # the best first
    downloads_maps: bool = False
    cubes: tuple[Path, ...] = ()  # the nearest in time first
    needs: tuple[str, ...] = ()  # the inputs for which it must wait
    ancillary_stamps: Mapping[str, str]  # of those files, by path
    shared: str  # changes with its settings, and with the stamp of its DEM or burst database
    offset: EsdOffset | None = None
    replaces: StoredProduct | None = None  # as the catalog has it

    @property
    def key(self) -> JobKey:
        """The burst ID, with the day unless the job makes static layers."""
        return JobKey(self.burst.burst_id, None) if self.static else self.burst.key

    @property
    def stamps(self) -> dict[str, str]:
        """The stamps of its own files, by path."""
        safes = {str(path): mark for path, mark in self.burst.safes.items()}
        return {**safes, **self.ancillary_stamps}

    @property
    def signature(self) -> str:
        """A digest that spares reading the inputs: while it is the same, so are they.

        Static layers serve every date, so the files of one do not count for them.
        """
        return self.shared if self.static else digest(self.shared, self.stamps)

    @property
    def lacks(self) -> str:
        """The inputs for which it must wait, in words; empty if it has all."""
        return ", and ".join(self.needs)

    @property
    def awaits_final(self) -> bool:
        """Whether a better orbit or map is no reason yet to make its product again.

        Downloaded maps improve over days, and orbits after weeks. A product waits for both.
        """
        if not (self.downloads_maps and self.tec_files):
            return False
        return not (is_final(self.tec_files[0].name) and "POEORB" in self.orbits.values())

    @property
    def uses_esd(self) -> bool:
        """Whether its product is to hold its pass's timing offset."""
        return self.settings.processing.correction_luts.esd and not self.static

    def order(self) -> tuple[bool, date, int, datetime]:
        """Return its place in a run: by date, so whole dates finish first; then as in a zip."""
        return self.static, self.overpass.day, self.burst.burst_id.swath, self.burst.start

    def runconfig(self) -> RunConfig:
        """Return the runconfig that makes its product, with the first of each kind of file."""
        return self.settings.runconfig(
            {
                "input_file_group.safe_file_path": list(self.burst.safes),
                "input_file_group.orbit_file_path": list(self.orbits),
                "input_file_group.burst_id": [str(self.burst.burst_id)],
                "dynamic_ancillary_file_group.tec_file": next(iter(self.tec_files), None),
                "dynamic_ancillary_file_group.weather_model_file": next(iter(self.cubes), None),
                "product_path_group.product_path": self.folder,
                "primary_executable.product_type": "CSLC_S1_STATIC" if self.static else "CSLC_S1",
                f"{LUTS}.esd_offset": (self.offset or _NOT_YET) if self.uses_esd else None,
            }
        )

    def state(self, **fields: Any) -> JobState:
        """Return the job's row of the catalog, with its likely inputs and with the given fields."""
        inputs = named_inputs(
            next(iter(self.burst.safes)), list(self.orbits)[:1], next(iter(self.tec_files), None)
        )
        fields = {"signature": self.signature, "inputs": inputs, "stamps": self.stamps, **fields}
        return JobState(key=self.key, start=self.burst.start, **fields)

    def is_as_planned(self, safe: Path) -> bool:
        """Return whether a SAFE is still as it was when the job was planned."""
        return stamp(safe) == self.burst.safes.get(safe)

    def with_safes(self, safes: Mapping[Path, str]) -> "StackJob":
        """Return this job with other SAFEs, and their stamps."""
        return replace(self, burst=replace(self.burst, safes=safes))

    def replacing(self, product: StoredProduct | None) -> "StackJob":
        """Return this job without the orbit and IONEX files that are worse than its product's.

        Just after midnight two days' maps serve, and the product keeps to the day of its own.
        """
        if not product or self.static:
            return replace(self, replaces=product)
        orbit, ionex = (product.record.inputs.get(role, Input("")).rank for role in (ORBIT, IONEX))
        orbits = {
            p: kind for p, kind in self.orbits.items() if not is_worse(orbit_rank(kind), orbit)
        }
        by_day = ionex_by_day(self.tec_files, provisional=True)
        own_day = ionex_by_day([Path(product.ionex or "")], provisional=True)
        maps = next((by_day[day] for day in own_day if day in by_day), self.tec_files)
        tec_files = tuple(path for path in maps if not is_worse(ionex_rank(path), ionex))
        needs = list(self.needs)
        if self.orbits and not orbits:
            needs.append(f"an orbit file as good as the {product.orbit_kind} that it was made with")
        if self.tec_files and not tec_files:
            needs.append(f"an IONEX file as good as {product.ionex}, which it was made with")
        return replace(
            self, orbits=orbits, tec_files=tec_files, needs=tuple(needs), replaces=product
        )


def named_inputs(safe: Path, orbits: list[Path], tec_file: Path | None) -> dict[str, Any]:
    """Return a job's inputs as the catalog and `status --json` name them."""
    return {
        "safe": str(safe),
        "orbits": list(map(str, orbits)),
        "tec_file": tec_file and str(tec_file),
    }
