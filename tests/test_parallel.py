import os
import signal
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed  # noqa: F401  (its defaults must be there before any is changed)
import pytest
import scipy.linalg  # noqa: F401  (it has a BLAS of its own)
from threadpoolctl import threadpool_info, threadpool_limits

from sherpa_chigamma import parallel
from sherpa_chigamma.parallel import WorkerError, Workers, spread, workers
from tests.helpers import local_cluster


def deadly(task):
    if task == 20:
        os.kill(os.getpid(), signal.SIGKILL)
    return task


@pytest.mark.parametrize("jobs", [1, 2])
def test_every_task_comes_back_with_its_position(jobs):
    with workers(jobs) as pool:
        assert dict(spread(abs, range(0, -30, -1), pool, "")) == {i: i for i in range(30)}


@pytest.mark.slow
def test_any_executor_and_a_dask_cluster(cluster):
    with ThreadPoolExecutor(2) as threads, workers(scheduler=cluster) as remote:
        for pool in (Workers(threads), remote):
            assert dict(spread(abs, [-5, -5, -7], pool, "")) == {0: 5, 1: 5, 2: 7}


def blas_threads(_=None):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_blas_has_one_thread_in_a_task_and_the_users_own_number_afterwards(jobs):
    with threadpool_limits(2), workers(jobs) as pool:
        assert dict(spread(blas_threads, [0, 1], pool, "")) == {0: {1}, 1: {1}}
        assert blas_threads() == {2}


def test_a_tasks_own_error_is_passed_on():
    with workers(2) as pool, pytest.raises(ValueError, match="invalid literal"):
        list(spread(int, ["1", "x"], pool, ""))


def finished_before_the_loss(pool):
    done = {}
    with pytest.raises(WorkerError, match="killed or lost"):
        done.update(spread(deadly, range(40), pool, ""))
    return done


def test_a_killed_process_gives_a_clear_error_after_the_finished_tasks():
    with workers(2) as pool:
        done = finished_before_the_loss(pool)
    assert len(done) >= 12
    assert all(position == result for position, result in done.items())


@pytest.mark.slow
def test_a_killed_dask_worker_gives_a_clear_error():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster() as made,
        workers(scheduler=made.scheduler_address) as pool,
    ):
        assert len(finished_before_the_loss(pool)) >= 12


@pytest.mark.slow
def test_a_cluster_with_no_workers_does_not_hang(monkeypatch):
    monkeypatch.setattr(parallel, "_PATIENCE", 0.5)
    with (
        local_cluster(0) as made,
        workers(scheduler=made.scheduler_address) as pool,
        pytest.raises(WorkerError, match="no workers"),
    ):
        list(spread(abs, [1], pool, ""))
