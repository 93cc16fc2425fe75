"""Calls on real worker processes."""

import contextlib
import functools
import logging
import os
import time

import pytest

from cslc_s1.errors import Bug, OutputError
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.local_workers import LocalWorkers


@pytest.fixture(scope="module")
def cluster():
    with contextlib.closing(Cluster(workers=2)) as started:
        started.start(2)
        yield started


def results(cluster, function, *calls):
    """Each call's result, with each call in a lane of its own."""
    found = dict(cluster.map_lanes(function, [[call] for call in calls], lambda call, _: call))
    return [found[call] for call in calls]


def in_step_with_another(folder, item):
    """Ends only once its partner has begun, so two workers must stay busy."""
    (folder / item).touch()
    while not (folder / dict(zip("abcdef", "defabc", strict=True))[item]).exists():
        time.sleep(0.005)
    return os.getpid()


@pytest.mark.parametrize("lanes", [["abc", "def"], ["abcdef"]])
def test_a_lane_stays_on_its_worker_but_for_the_half_that_an_idle_one_takes(
    cluster, tmp_path, lanes
):
    found = dict(cluster.map_lanes(in_step_with_another, lanes, lambda item, _: (tmp_path, item)))
    assert found["a"] == found["b"] == found["c"] != found["d"] == found["e"] == found["f"]
    assert os.getpid() not in found.values()


def test_many_short_calls_each_get_their_own_result(cluster):
    calls = [(-number,) for number in range(101)]
    assert dict(cluster.map(abs, calls, each_s=0.04)) == {call: -call[0] for call in calls}


def die_if(is_fatal):
    return os._exit(9) if is_fatal else "done"


def test_a_call_that_kills_every_worker_fails_alone(cluster):
    fatal, harmless = results(cluster, die_if, (True,), (False,))
    assert ("Every worker that tried it died" in str(fatal), harmless) == (True, "done")
    assert results(cluster, abs, (-1,), (-2,)) == [1, 2]


def test_a_fatal_call_does_not_fail_the_others_of_its_batch(cluster):
    found = dict(cluster.map(die_if, [(0,), (1,), (None,), ("",)], each_s=0.01))
    assert "died" in str(found.pop((1,)))
    assert list(found.values()) == ["done"] * 3


def fail(error):
    raise error


def test_an_error_that_a_user_can_mend_is_raised_as_it_would_be_here(cluster):
    with pytest.raises(OutputError, match="The disk is full"):
        list(cluster.map(fail, [(OutputError("The disk is full."),)], each_s=1))


def ignore_stops(begun):
    begun.touch()
    while True:
        with contextlib.suppress(KeyboardInterrupt):
            time.sleep(1)


def test_a_worker_that_misses_the_stop_still_ends_when_the_command_has_gone(tmp_path):
    workers = LocalWorkers()
    workers.resize(1)
    future = workers.submit(functools.partial(ignore_stops, tmp_path / "begun"), 0, None)
    while not (tmp_path / "begun").exists():
        time.sleep(0.01)
    (worker,) = workers._busy.values()
    worker.stop()  # its input closes, and nobody is left to kill it
    assert (worker._process.wait(60), "died" in str(future.result())) == (0, True)


def test_a_bug_and_a_lack_of_memory_are_told_apart(cluster, caplog):
    (bug,), (lack,) = results(cluster, int, ("x",)), results(cluster, bytearray, (1 << 60,))
    assert isinstance(bug, Bug)
    assert "Traceback" in caplog.text
    assert "ran out of memory" in str(lack)
    (lack,) = results(cluster, fail, (RuntimeError("can't start new thread"),))
    assert "ran out of memory" in str(lack)


def warn(words):
    logging.getLogger("cslc_s1.somewhere").warning("%s", words)


def test_a_workers_log_is_the_commands(cluster, caplog):
    results(cluster, warn, ("100 % sure",))
    assert caplog.messages == ["100 % sure"]
