"""Jobs for tests that call one step of a workflow."""

from cslc_s1.errors import combined
from cslc_s1.processing.plan import plan


def plan_jobs(config):
    """As `plan`, but any failure is raised."""
    found = plan(config)
    if found.failures:
        raise combined(found.failures.values())
    return found.jobs
