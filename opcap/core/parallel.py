"""How independent pieces of work are spread, and seeded so that the spreading changes no figure."""

import hashlib
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")


class Mapper(Protocol):
    """Applies a function to each item and returns the results in order.

    It may run them in other processes or on other machines, so the function and the items must pickle
    and must not touch files.
    """

    def __call__(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]: ...


def cores() -> int:
    """The cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_sequence(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    return [function(item) for item in items]


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(function, items))


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """A random stream that depends only on the seed and on what it is for, such as ("years", 3)."""
    digest = hashlib.sha256("\x1f".join(map(str, purpose)).encode()).digest()
    return np.random.Generator(np.random.SFC64([seed, int.from_bytes(digest[:16])]))
