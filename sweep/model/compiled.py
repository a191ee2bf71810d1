"""The one cache of compiled code. It keeps what was used last, and any thread may use it."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any


class Cache:
    def __init__(self, most: int) -> None:
        self._most = most
        self._kept: OrderedDict[Any, Any] = OrderedDict()
        self._lock = threading.RLock()

    def get(self, key: Any, make: Callable[[], Any]) -> Any:
        """What `make` gave for this key. Other threads wait for it rather than make it again."""
        with self._lock:
            if key not in self._kept:
                self._kept[key] = make()
                if len(self._kept) > self._most:
                    self._kept.popitem(last=False)
            self._kept.move_to_end(key)
            return self._kept[key]
