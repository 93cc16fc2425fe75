import copy
import threading
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cslc_s1.threads import relay


@settings(max_examples=25)
@given(pauses=st.lists(st.sampled_from([0, 0, 0, 1e-3]), max_size=120), threads=st.integers(1, 5))
def test_results_are_stored_in_order_one_at_a_time_and_after_the_callers_own_work(pauses, threads):
    stored, reports, storing, caller = [], [], threading.Lock(), threading.get_ident()

    def work(place):
        time.sleep(pauses[place])
        return place

    def store(result):
        assert storing.acquire(blocking=False)
        time.sleep(pauses[-1 - result])
        stored.append(result)
        storing.release()

    def meanwhile():
        time.sleep(2e-3)
        stored.append(threading.get_ident())

    def progress(done, total):
        reports.append((done, total, threading.get_ident()))

    count = len(pauses)
    relay(range(count), work, store, threads=threads, meanwhile=meanwhile, progress=progress)
    assert stored == [caller, *range(count)]
    assert reports == [(done + 1, count, caller) for done in range(count)]


def test_results_do_not_pile_up_behind_a_slow_disk():
    done, waiting = [], []

    def store(place):
        time.sleep(0.05 * (place == 0))
        waiting.append(len(done) - place)

    relay(range(1000), lambda place: (done.append(place), place)[1], store, threads=2)
    assert max(waiting) <= 32


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("failing", ["work", "store", "meanwhile", "progress"])
def test_a_failure_anywhere_is_raised_and_stops_every_thread(failing, threads):
    calls = {"work": [], "store": [], "meanwhile": [], "progress": []}
    before = threading.enumerate()

    def step(name):
        def call(place=7, *_):
            calls[name].append(place)
            if name == failing and place == 7:
                raise OSError(name)
            return place

        return call

    options = {name: step(name) for name in ("meanwhile", "progress")}
    with pytest.raises(OSError, match=failing):
        relay(range(10**6), step("work"), step("store"), threads=threads, **options)
    assert len(calls["work"]) < 10**5
    assert calls["store"] == list(range(len(calls["store"])))
    assert failing == "progress" or 8 not in calls["store"]
    at_the_end = copy.deepcopy(calls)
    for _ in range(5):
        relay(range(100), abs, abs, threads=threads)
    assert calls == at_the_end
    assert len(set(threading.enumerate()) - set(before)) <= threads  # the pool is used again
