"""Measures a stack's new pairs of dates, once its products are all written."""

import logging
import operator
from dataclasses import replace
from pathlib import Path
from typing import Any

from cslc_s1.stack.catalog import Catalog
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.fringes import form_fringes, stale_fringes
from cslc_s1.stack.pairs import Pair, measure_pair, plan_pairs
from cslc_s1.stack.products import reconcile
from cslc_s1.stack.records import Key, PairRecord

_FEW_CALLS = 8  # quicker to do here than to start a cluster for

_log = logging.getLogger(__name__)


def measure_new_pairs(folder: Path, catalog: Catalog, cluster: Cluster) -> bool:
    """Measure new pairs and form their fringes. Return whether they show a damaged product."""
    known, jobs = catalog.pairs(), reconcile(folder, catalog.jobs())
    pairs = {pair.record.key: pair for pair in plan_pairs(folder, jobs)}
    catalog.put_pairs([], drop=known.keys() - pairs.keys())
    fresh = [
        pair
        for key, pair in pairs.items()
        if key not in known or known[key].signature != pair.record.signature or known[key].error
    ]
    # The fringes take longest, so the pairs fill the time that workers would wait for them.
    calls: list[tuple[Any, Any]] = [(form_fringes, each) for each in stale_fringes(folder, jobs)]
    calls += [(measure_pair, pair) for pair in fresh]
    suspects: set[Key] = set()
    for place, result in cluster.map(operator.call, calls, here_up_to=_FEW_CALLS):
        if isinstance(subject := calls[place][1], Pair):
            record = replace(subject.record, error=result) if isinstance(result, str) else result
            catalog.put_pairs([record])
            suspects |= _blamed(subject, record)
        elif result:  # the pairs of each burst have met the same fault, and warn of it
            _log.info("The page has no fringes of %s to %s: %s", *subject.days, result)
    # Without a signature, the next review reads all of a product.
    ours = [jobs[key] for key in suspects if (product := jobs[key].product) and product.ours]
    catalog.put_jobs(replace(job, signature=None) for job in ours)
    return bool(ours)


def _blamed(pair: Pair, record: PairRecord) -> set[Key]:
    """Return the products that a pair's error names."""
    return {
        (record.burst_id, day)
        for day, path in zip(record.key[1:], pair.paths, strict=True)
        if (record.error or "").startswith(f"{path} ")
    }
