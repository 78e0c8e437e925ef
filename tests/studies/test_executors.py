import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from hivcore.cli import main
from hivcore.studies import replicates, run_study
from tests.studies import toys


class Immediate(Executor):
    """An executor that knows nothing but `submit`."""

    submitted = 0

    def submit(self, function, *args):
        self.submitted += 1
        future = Future()
        future.set_result(function(*args))
        return future


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            processes=True,
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("workers", [2, 5, -1])
def test_threads_give_the_results_of_one(workers):
    toys.assert_same(toys.study(workers=workers), toys.study())


def test_a_thread_pool_gives_the_same_results_and_is_left_open():
    with ThreadPoolExecutor(3) as pool:
        toys.assert_same(toys.study(executor=pool), toys.study())
        assert pool.submit(abs, -1).result() == 1


# Python 3.12 and later warn of any fork from a process with threads, such as pytest's workers.
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.filterwarnings("ignore:.*fork.*:RuntimeWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_processes_give_the_same_results(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform cannot {method}")
    alone = toys.study(workers=2)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context(method)) as pool:
        toys.assert_same(toys.study(executor=pool), alone)


def test_a_function_that_cannot_reach_other_processes_is_refused_with_the_remedy():
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match="top level of a module"):
        run_study(lambda rng: 0, toys.sample_mean, executor=pool)


def test_work_goes_out_in_chunks():
    executor = Immediate()
    study = run_study(lambda rng: 0.0, float, replicates=3000, rng=1, executor=executor)
    assert len(study.estimates) == 3000
    assert executor.submitted < 1500


@pytest.mark.parametrize("executor", [None, Immediate()])
def test_what_a_chunk_has_no_time_for_is_run_later(executor, monkeypatch):
    expected = toys.study()
    monkeypatch.setattr(replicates, "LONGEST_CHUNK_SECONDS", -1.0)
    toys.assert_same(toys.study(executor=executor), expected)


def test_dask_gives_the_same_results(client):
    toys.assert_same(toys.study(executor=client), toys.study())


def test_a_killed_dask_worker_loses_nothing(client, tmp_path):
    scenarios = [{"folder": str(tmp_path)}]
    study = run_study(
        toys.kills_its_worker_once,
        toys.sample_mean,
        scenarios,
        replicates=80,
        rng=3,
        executor=client,
    )
    assert (tmp_path / "killed").exists()
    toys.assert_same(study, run_study(toys.normal, toys.sample_mean, replicates=80, rng=3))


def test_the_command_runs_on_the_scheduler_that_it_is_given(client, pytestconfig):
    command = ["study", str(pytestconfig.rootpath / "examples/cohort_study.toml"), "--replicates=3"]
    here = CliRunner().invoke(main, command)
    there = CliRunner().invoke(main, [*command, "--scheduler", client.scheduler.address])
    assert (there.exit_code, there.stdout) == (0, here.stdout)
