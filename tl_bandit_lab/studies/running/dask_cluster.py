"""Running jobs on a Dask cluster (extra `dask`)."""

import contextlib
import itertools
import multiprocessing
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from tl_bandit_envs.extras import require
from tl_bandit_lab.studies.plans.plan import Job
from tl_bandit_lab.studies.results.series import Outcome
from tl_bandit_lab.studies.running.jobs import died, one_agent_each
from tl_bandit_lab.studies.running.local import Finished, PackedJob, packed_jobs, run_packed

if TYPE_CHECKING:
    from distributed import Client

_IN_FLIGHT = 2_000  # enough for a large cluster, without burying the scheduler
_CONNECT_SECONDS = 15
_LOOK_SECONDS = 2  # between looks for workers
_ONE_JOB_A_PROCESS = threading.Lock()  # some libraries keep global random state


def connect(scheduler: "str | Client | None") -> contextlib.AbstractContextManager["Client"]:
    """A client for the address. A client that is passed in stays open."""
    distributed = require("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        return contextlib.nullcontext(scheduler)
    if not isinstance(scheduler, str) or not scheduler:
        raise TypeError(f"scheduler must be an address such as tcp://127.0.0.1:8786, or a Client; got {scheduler!r}")
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from error


def run_on_cluster(jobs: Sequence[Job], client: "Client") -> Finished:
    """Dask runs a lost worker's jobs again. A job that keeps killing workers is taken apart to find the agent."""
    import distributed

    ours = version("tl-bandit")

    def submit(packed: PackedJob) -> Any:
        return client.submit(_run_with_version, ours, packed, pure=False)

    def alone(packed: PackedJob) -> Outcome:
        try:
            return submit(packed).result()[0]
        except distributed.KilledWorker:
            return died()

    waiting = ((submit(packed), index) for index, packed in enumerate(packed_jobs(jobs)))
    running = dict(itertools.islice(waiting, _IN_FLIGHT))
    finishing = distributed.as_completed(running, loop=client.loop)
    with _watching_workers(client):
        for future in finishing:
            index = running.pop(future)
            try:
                yield index, future.result()
            except distributed.KilledWorker:
                yield index, [alone(packed) for packed in packed_jobs(one_agent_each(jobs[index]))]
            except CancelledError:
                raise ConnectionError("the Dask scheduler is gone. Run again to go on from the stored trials") from None
            for following, index in itertools.islice(waiting, 1):
                running[following] = index
                finishing.add(following)


@contextlib.contextmanager
def _watching_workers(client: "Client") -> Iterator[None]:
    """A cluster may get new workers at any time, so with none, say so and go on waiting."""
    over = threading.Event()

    def watch() -> None:
        told = False
        with contextlib.suppress(Exception):  # the caller hears of a lost scheduler from its jobs
            while not over.wait(_LOOK_SECONDS):
                if (empty := not client.nthreads()) and not told:
                    print("\nThe cluster has no worker; waiting for one. Ctrl-C keeps stored trials.", file=sys.stderr)
                told = empty

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _run_with_version(callers: str, packed: PackedJob) -> list[Outcome]:
    if (own := version("tl-bandit")) != callers:
        raise ImportError(f"a Dask worker has tl-bandit {own}, but the caller has {callers}")
    with _ONE_JOB_A_PROCESS, _allowing_children():
        return run_packed(packed)


@contextlib.contextmanager
def _allowing_children() -> Iterator[None]:
    """Dask's workers are daemons, which Python forbids to start processes. An agent may do so anywhere else."""
    process = multiprocessing.current_process()
    was_daemon, process.daemon = process.daemon, False
    try:
        yield
    finally:
        process.daemon = was_daemon
