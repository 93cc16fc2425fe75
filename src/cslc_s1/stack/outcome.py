"""What a run of a stack has left undone of its selection, in words."""

from collections.abc import Iterator

from cslc_s1 import errors
from cslc_s1.errors import CslcError, InputError
from cslc_s1.stack.records import STATIC, Key, day_of
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.run import StackResult


def job_label(key: Key) -> str:
    """Return a job's burst ID and date, as `run` and `check` give them."""
    return f"{key[0]} {key[1] if key[1] == STATIC else day_of(key[1])}"


def stack_failures(result: StackResult, unfetched: int) -> Iterator[tuple[str | None, CslcError]]:
    """Yield each selected job that is not done by its label, and then failures of no one job."""
    for key in result.selected:
        job = result.state.jobs[key]
        if job.state == "waiting":
            yield job_label(key), InputError(job.error)
        elif not (job.state == "done" and job.product):
            kind = getattr(errors, job.error_class or "", CslcError)
            yield job_label(key), kind(job.error or "It was not made.")
    for message in result.state.unreadable:
        yield None, InputError(message)
    if unfetched:
        yield None, InputError(f"{unfetched} files were not fetched. See the log.")


def check_some_selected(result: StackResult, request: StackRequest, *, download: bool) -> None:
    """Refuse a run that selected no job, unless it only looked for news of an existing stack."""
    if any(result.counts.values()):
        return
    definition, changes = result.state.definition, request.settings or request.force
    if changes and not download and definition and definition.download:
        raise InputError(
            f"None of the selected bursts of {definition.folder} is on disk, so nothing was "
            "changed. Give --download to fetch them again."
        )
    if request.slc_dir or not result.state.jobs:
        raise nothing_selected(request)


def nothing_selected(request: StackRequest) -> InputError:
    """Return the error for a selection that no burst fits."""
    return InputError(
        f"No burst in {request.slc_dir or 'the stack'} fits the selection. "
        "`cslc_s1 info` lists a SAFE's bursts."
    )
