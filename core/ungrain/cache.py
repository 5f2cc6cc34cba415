"""A bounded cache."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class RecentCache(Generic[T]):
    """Keeps the most recently used values. It makes room before it computes, so the peak is bounded too."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: OrderedDict[Hashable, T] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._values:
            while len(self._values) >= self._size:
                self._values.popitem(last=False)
            self._values[key] = compute()
        self._values.move_to_end(key)
        return self._values[key]

    def touch(self, key: Hashable) -> None:
        """Keep `key`, if it is there, from being the next to go."""
        if key in self._values:
            self._values.move_to_end(key)
