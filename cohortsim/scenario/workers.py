"""One function over many items: in this process, in local ones, or on a Dask cluster."""

from __future__ import annotations

import os
import pickle
import site
import sys
import sysconfig
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from cohortsim.errors import InputError, RunError
from cohortsim.version import __version__

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: How to start a task, and how many to keep started.
_Pool = tuple[Callable[..., Any], int]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_TO_CONNECT, _SECONDS_FOR_A_WORKER = 10, 60
_thread = threading.local()


def parallel_map(
    function: Callable[[Item], Outcome],
    items: Iterable[Item],
    workers: int = 1,
    scheduler: str | None = None,
) -> Generator[Outcome, None, None]:
    """`function` of each item, in order. Only a few outcomes wait in memory at a time.

    The user's own classes and functions travel by value, so a worker needs none of the user's
    files and never runs the user's script. Inside a worker, the work stays in that worker.
    """
    items = iter(items)
    first = list(islice(items, 2))
    items = chain(first, items)
    alone = scheduler is None and (workers == 1 or len(first) < 2)
    if alone or getattr(_thread, "is_worker", False):
        yield from map(function, items)
        return
    task = _packed(function)
    with _processes(workers) if scheduler is None else _cluster(scheduler) as (submit, ahead):
        started: deque[Any] = deque()
        for item in items:
            started.append(submit(_perform, __version__, task, _packed(item)))
            if len(started) >= ahead:
                yield pickle.loads(started.popleft().result())
        while started:
            yield pickle.loads(started.popleft().result())


def _perform(version: str, task: bytes, item: bytes) -> bytes:
    if version != __version__:
        raise InputError(f"a worker has cohortsim {__version__}, and this machine has {version}.")
    _thread.is_worker = True
    return cloudpickle.dumps(pickle.loads(task)(pickle.loads(item)))


@contextmanager
def _processes(workers: int) -> Iterator[_Pool]:
    from concurrent.futures.process import BrokenProcessPool

    import loky

    workers = min(workers, 4 * loky.cpu_count())
    pool = loky.get_reusable_executor(workers, timeout=60, env=_ONE_THREAD)
    try:
        yield pool.submit, 3 * workers
    except BrokenProcessPool as error:
        raise RunError(
            "a worker process ended unexpectedly. If memory ran out, try fewer workers."
        ) from error
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler: this needs Dask: pip install 'cohortsim[cluster]'.") from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: no Dask scheduler answers at '{address}' ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise RunError(f"the scheduler at {address} has no workers.") from None
        threads = sum(client.nthreads().values())
        try:
            yield (lambda *task: client.submit(*task, pure=False)), 4 * threads + 4
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise RunError(f"the cluster at {address} lost the work: {error}") from error


def _packed(thing: Any) -> bytes:
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _users_modules() if module.__name__ not in known]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(thing)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"a Python policy holds something that cannot be sent to a worker ({error}). "
            "Keep open files, locks and connections out of it, or use one worker."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _users_modules() -> list[ModuleType]:
    """The modules that were imported from the user's folders, and are not installed."""
    installed = (
        *(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        f"{Path(__file__).parents[1]}{os.sep}",
    )
    found = []
    for name, module in list(sys.modules.items()):
        attributes = vars(module) if type(module) is ModuleType else {}
        file = attributes.get("__file__") or ""
        is_own = file.endswith(".py") and not file.startswith(installed)
        if is_own and "-packages" not in file and attributes["__name__"] == name:
            found.append(module)
    return found
