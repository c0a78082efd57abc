"""A local Dask cluster for tests, and a way to kill one of its workers in the middle of a run."""

import logging
import os
import signal
import time
from contextlib import contextmanager

import pytest


@contextmanager
def local_cluster(folder, processes=True):
    """Yield the client of a cluster with two workers on the loopback address."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def computed_despite_a_lost_worker(client, labels, folder):
    """Compute a tiled run, and kill a worker that holds some of its tiles before it ends.

    The first chunk waits until a file appears in `folder`, so the run cannot end too early.
    """
    gate = folder / "open"

    def hold_first_chunk(block, block_id=None):
        give_up = time.monotonic() + 60
        while not any(block_id) and not gate.exists() and time.monotonic() < give_up:
            time.sleep(0.02)
        return block

    def workers_with_tiles(dask_scheduler):
        tasks = dask_scheduler.tasks.values()
        segmenting = [task for task in tasks if task.prefix.name == "segment"]
        return [worker.address for task in segmenting for worker in task.who_has or ()]

    # The segmented tiles are kept, so that the worker surely dies holding some.
    graph = dict(labels.__dask_graph__())
    kept = client.get(graph, [key for key in graph if key[0].startswith("segm")], sync=False)
    client.gather(kept[0])
    future = client.compute(labels.map_blocks(hold_first_chunk, meta=labels._meta))
    victim = client.run_on_scheduler(workers_with_tiles)[0]
    nannies = client.cluster.workers.values()
    pid = next(nanny.pid for nanny in nannies if nanny.worker_address == victim)
    os.kill(pid, signal.SIGKILL)
    assert not future.done()
    gate.touch()
    result = future.result(timeout=120)
    assert victim not in client.nthreads()
    return result
