"""Sharing work out among the cores. How it is cut up never depends on how many there are."""

import operator
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar, cast

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_PARTS = 4
_LEAST_SECONDS = 0.001  # of a part, to repay the start of its thread


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def side_by_side(
    function: Callable[[Item], Outcome], items: Sequence[Item], seconds: float = 1.0
) -> list[Outcome]:
    """`map`, on threads if the work, which takes about so many `seconds`, is worth them. It gains
    only where the function is mostly kernels or long array operations. No thread outlives the call,
    so a process can still fork."""
    count = min(len(items), usable_cores(), _MOST_PARTS, int(seconds / _LEAST_SECONDS))
    if count < 2:
        return [*map(function, items)]
    waiting, outcomes = deque(enumerate(items)), dict[int, Outcome]()

    def work(taken: tuple[int, Item] | None = None) -> None:
        try:
            while taken := taken or _next_of(waiting):
                outcomes[taken[0]], taken = function(taken[1]), None
        finally:
            waiting.clear()  # so that one failure stops them all

    first = waiting.popleft()  # the caller's, as another thread's new memory costs more
    with ThreadPoolExecutor(count - 1) as threads:
        helpers = [threads.submit(work) for _ in range(count - 1)]
        work(first)  # a core that was idle is slow to wake, so the caller does not wait for one
    for helper in helpers:
        helper.result()
    return [outcomes[at] for at in range(len(items))]


def both(one: Callable[[], Item], other: Callable[[], Outcome]) -> tuple[Item, Outcome]:
    first, second = side_by_side(operator.call, [one, other])
    return cast(Item, first), cast(Outcome, second)


def in_parts(function: Callable[[slice], Outcome], length: int, seconds: float) -> list[Outcome]:
    """The function of each of 1, 2 or 4 runs of positions that together make up `length`."""
    count = _MOST_PARTS
    while count > 1 and (count > length or seconds < count * _LEAST_SECONDS):
        count //= 2
    bounds = [length * at // count for at in range(count + 1)]
    return side_by_side(function, [slice(*pair) for pair in pairwise(bounds)])
