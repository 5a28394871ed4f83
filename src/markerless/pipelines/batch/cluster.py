"""Running orders on Dask."""

import contextlib
import json
import logging
import pkgutil
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from markerless.errors import SettingsError
from markerless.pipelines.batch.order import Order, Outcome

_TASK = "markerless.pipelines.batch.task:track_one"
_CONNECT_S = 10  # for a scheduler to answer
_POLL_S = 0.2
_BYTES_A_RUN = 1 << 30  # the memory that is allowed for each recording being tracked; a generous round number
_log = logging.getLogger(__name__)


def require_dask() -> None:
    """Refuse to go on without the extra."""
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise SettingsError("batches need Dask; install it with: pip install 'markerless[batch]'") from None


@contextlib.contextmanager
def _dask_log_off() -> Iterator[None]:
    """Dask's faults reach us as exceptions, and its log would print each of them again at length."""
    with contextlib.ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(setattr, log, "handlers", log.handlers)
            stack.callback(setattr, log, "propagate", log.propagate)
            log.handlers = [logging.NullHandler()]
            log.propagate = False
        yield


@contextlib.contextmanager
def local_client(workers: int | None) -> Iterator[Any]:
    """A cluster on loopback that tracks so many recordings at once; by default as many as cores and memory allow."""
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    # Tasks only wait for their processes, so threads serve. Dask opens a port for HTTP even with no dashboard.
    with (
        _dask_log_off(),
        LocalCluster(
            n_workers=1,
            threads_per_worker=workers or max(min(CPU_COUNT, MEMORY_LIMIT // _BYTES_A_RUN), 1),
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=False,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def remote_client(address: str) -> Iterator[Any]:
    """A connection to a scheduler that runs already."""
    from distributed import Client

    with _dask_log_off():
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as fault:
            raise SettingsError(
                f"{address}: no Dask scheduler answers there ({fault}); give the address that `dask scheduler` "
                "prints, such as tcp://127.0.0.1:8786"
            ) from None
        with client:
            if not client.nthreads():
                _log.warning("%s: it has no worker yet; the batch waits for `dask worker %s`", address, address)
            yield client


def _submit(client: Any, order: Order, priority: int) -> Any:
    """The task goes by its name. Sent as a function, it would end any worker that lacks markerless."""
    from dask.utils import apply

    key = f"track-{uuid.uuid4().hex}"
    graph = {key: (apply, (pkgutil.resolve_name, _TASK), [json.dumps(order)])}
    return client.get(graph, key, sync=False, priority=priority)


def outcomes(client: Any, orders: Sequence[Order]) -> Generator[tuple[int, Outcome], None, None]:
    """Each order's index and outcome, as it ends. Earlier orders start first, and a lost worker's go to others."""
    from distributed import KilledWorker

    address = client.scheduler.address
    futures = {index: _submit(client, order, -index) for index, order in enumerate(orders)}
    try:
        while futures:
            time.sleep(_POLL_S)
            for index in [index for index, future in futures.items() if future.done()]:
                if (future := futures.pop(index)).cancelled():
                    raise SettingsError(f"{address}: the scheduler was lost; start it, and run the batch again")
                try:
                    outcome = Outcome(*json.loads(future.result()))
                except KilledWorker:
                    outcome = Outcome("failed", "every worker that it was given to died; run the batch again")
                except Exception as fault:  # whatever a worker raises concerns this recording only
                    hint = "every worker needs the same markerless and Dask as this machine"
                    outcome = Outcome("failed", f"Dask could not run it ({fault!r}); {hint}")
                yield index, outcome
    finally:
        for future in futures.values():
            future.release()
