"""Threads of our own, and those of BLAS."""

import pytest
import threadpoolctl

from rangevital.dsp import threads


def blas_threads():
    return {library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"}


def test_blas_has_one_thread_until_the_last_window_is_done_and_then_the_users_number():
    if not blas_threads():
        pytest.skip("This BLAS cannot be limited.")
    threads._loaded_libraries.cache_clear()  # Other tests may have loaded further libraries.
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        with threads.ONE_BLAS_THREAD:
            with pytest.raises(ZeroDivisionError), threads.ONE_BLAS_THREAD:
                raise ZeroDivisionError
            assert blas_threads() == {1}
        assert blas_threads() == before


@pytest.mark.parametrize(("count", "lengths"), [(0, []), (7, [7]), (21, [10, 11]), (100, [25] * 4)])
def test_work_is_shared_only_in_parts_that_are_worth_a_thread(monkeypatch, count, lengths):
    pool, _ = threads._pool(0)
    monkeypatch.setattr(threads, "_pool", lambda process: (pool, 4))
    parts = []
    threads.in_parts(lambda part: parts.append(range(count)[part]), count, least=10)
    assert sorted(map(len, parts)) == lengths
    assert sorted(item for part in parts for item in part) == list(range(count))
