"""From a runconfig to one job for each burst. Reads annotation and orbits, but no pixels."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from cslc_s1.burst import Burst
from cslc_s1.burst_db.ids import identify
from cslc_s1.burst_id import BurstId
from cslc_s1.config import RunConfig
from cslc_s1.errors import InputError
from cslc_s1.readers.orbit import select_orbit
from cslc_s1.readers.safe import SWATHS, Safe

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """One product to make. Plain data, so it can be sent to a worker."""

    config: RunConfig
    burst_id: BurstId
    bursts: tuple[Burst, ...]  # one for each polarization, on the orbit from the orbit file

    @property
    def burst(self) -> Burst:
        """For all that the polarizations share."""
        return self.bursts[0]

    @property
    def label(self) -> str:
        return f"{self.burst_id} {self.burst.start:%Y-%m-%d}"


def plan_jobs(config: RunConfig) -> list[Job]:
    """The jobs in the order of their pixels in the files. A burst in two slices is made once."""
    inputs = config.input_file_group
    jobs: dict[str, Job] = {}
    for path in inputs.safe_file_path:
        for job in jobs_of_safe(Safe(path), config):
            jobs.setdefault(job.label, job)
    missing = sorted(set(inputs.burst_id) - {str(job.burst_id) for job in jobs.values()})
    safes = ", ".join(map(str, inputs.safe_file_path))
    if not jobs:
        raise InputError(
            f"{safes}: no burst {' or '.join(missing) or 'with data'} is there. "
            "`cslc_s1 info` lists a SAFE's bursts."
        )
    if missing:
        _log.warning("%s: no burst %s is there.", safes, " or ".join(missing))
    return list(jobs.values())


def jobs_of_safe(safe: Safe, config: RunConfig) -> Iterator[Job]:
    """A job for each burst of one SAFE that the runconfig selects."""
    inputs = config.input_file_group
    wanted = set(map(BurstId.parse, inputs.burst_id))
    swaths = sorted({burst_id.swath for burst_id in wanted}) or SWATHS
    polarizations = choose_polarizations(safe, config.processing.polarization)
    found = {
        (b.polarization, b.swath, b.index): b for p in polarizations for b in safe.bursts(p, swaths)
    }
    for (polarization, swath, index), burst in found.items():
        if polarization != polarizations[0]:
            continue
        # An orbit file that misses bursts which are not wanted is no error.
        rough_id = identify(burst)
        if wanted and not any(
            w.swath == swath and abs(w.number - rough_id.number) <= 1 for w in wanted
        ):
            continue
        orbit = select_orbit(
            inputs.orbit_file_path, safe.acquisition.platform, burst.start, burst.stop
        )
        burst_id = identify(burst, orbit)
        if wanted and burst_id not in wanted:
            continue
        if lacking := [p for p in polarizations if (p, swath, index) not in found]:
            raise InputError(
                f"{safe.acquisition.path} has no {lacking[0]} annotation for IW{swath}. "
                "Download the whole SAFE, or change processing.polarization."
            )
        bursts = tuple(found[p, swath, index].with_orbit(orbit) for p in polarizations)
        yield Job(config=config, burst_id=burst_id, bursts=bursts)


def choose_polarizations(safe: Safe, choice: str) -> list[str]:
    """What `co-pol`, `cross-pol` or `dual-pol` means for this SAFE."""
    co_pol = [name for name in safe.polarizations if name[0] == name[1]]
    cross_pol = [name for name in safe.polarizations if name[0] != name[1]]
    kinds = {"co-pol": [co_pol], "cross-pol": [cross_pol], "dual-pol": [co_pol, cross_pol]}[choice]
    if not all(kinds):
        raise InputError(
            f"{safe.acquisition.path} holds only {' and '.join(safe.polarizations)}, which is not "
            f"{choice}. Change processing.polarization."
        )
    return [names[0] for names in kinds]
