"""The number of BLAS threads decides the last digits, so it must not change under a job."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import kepler_ppp  # noqa: F401 (loads the BLAS of both numpy and scipy)
from kepler_support.core import execution
from kepler_support.studies import parallel


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    """Whatever the environment sets: with one thread, a limit of one would not show."""
    with threadpool_limits(2):
        assert blas_threads() == {2}
        yield


def test_the_limit_lasts_until_the_last_thread_is_done():
    first_in, second_in = Event(), Event()

    def first():
        with execution.one_thread():
            first_in.set()
            assert second_in.wait(60)

    before = blas_threads()
    with ThreadPoolExecutor(1) as other:
        leaving = other.submit(first)
        assert first_in.wait(60)
        with execution.one_thread():
            second_in.set()
            leaving.result()
            assert blas_threads() == {1}
        assert blas_threads() == before


def test_jobs_keep_to_one_thread_under_a_limit_of_the_callers():
    with ThreadPoolExecutor(2) as threads:
        before = blas_threads()
        job = parallel.Job("", "", lambda: (blas_threads(), {}))
        assert set().union(*parallel.run_all(4 * [job], threads, False)) == {1}
        assert blas_threads() == before


def test_a_failure_lifts_the_limit():
    before = blas_threads()
    with pytest.raises(ZeroDivisionError), execution.one_thread():
        assert blas_threads() == {1}
        raise ZeroDivisionError
    assert blas_threads() == before
