"""Small array helpers that the methods share."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from natica._util.progress import counting

Array: TypeAlias = NDArray[Any]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def blocks(length: int, size: int) -> Iterator[slice]:
    """Consecutive slices that cover ``range(length)``."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def unit_length(values: Array, axis: int = 0) -> Array:
    """Scale to unit Euclidean length along ``axis``; all-zero vectors stay zero."""
    length = np.linalg.norm(values, axis=axis, keepdims=True)
    return values / np.where(length > 0, length, 1)


def zscore(values: Array, axis: int = 0) -> Array:
    """Zero mean and unit variance along ``axis``; constant vectors become zero."""
    centred = values - values.mean(axis=axis, keepdims=True)
    return unit_length(centred, axis) * values.shape[axis] ** 0.5


def correlate(first: Array, second: Array) -> Array:
    """Pearson's r of each column of ``first`` (n x a) with each of ``second`` (n x b): a x b."""
    return np.clip(zscore(first).T @ zscore(second) / len(first), -1, 1)


def cross_product(first: Array, second: Array) -> Array:
    """``first @ second.T`` over many voxels: float32 products, summed in float64."""
    total = np.zeros((len(first), len(second)))
    for block in blocks(first.shape[1], 4096):
        total += first[:, block] @ second[:, block].T
    return total


def map_threads(
    function: Callable[[_Item], _Result], items: Iterable[_Item], n_threads: int, what: str = ""
) -> list[_Result]:
    """Apply ``function`` on threads, in order.

    BLAS keeps to one thread meanwhile, so the numbers do not depend on ``n_threads``. Progress is
    reported if the items have a name, ``what``.
    """
    items = list(items)
    with one_blas_thread(), counting(what, len(items) if what else 0) as advance:

        def apply(item: _Item) -> _Result:
            result = function(item)
            advance(1)
            return result

        if n_threads == 1:
            return [apply(item) for item in items]
        pool = ThreadPoolExecutor(n_threads)
        try:
            return list(pool.map(apply, items))
        finally:
            pool.shutdown(cancel_futures=True)


def map_ahead(
    function: Callable[[_Item], _Result], items: Iterable[_Item], n_threads: int
) -> Iterator[_Result]:
    """Results in order, for large ones: no more are made ahead than there are threads."""
    if n_threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        ahead: deque[Future[_Result]] = deque()
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > n_threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def one_blas_thread() -> AbstractContextManager[object]:
    """Limits the libraries that are loaded by now."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the libraries takes longer than a small ICA, and only an import can add one."""
    return ThreadpoolController()


def vertex(curve: Array, peak: int) -> float:
    """How far beyond index ``peak`` the parabola through it and its neighbours peaks."""
    if not 0 < peak < len(curve) - 1:
        return 0.0
    before, height, after = curve[peak - 1 : peak + 2]
    return float((after - before) / max(2 * (2 * height - before - after), 1e-12))
