"""Makes the lazy imports of datadog-checks-base safe for threads.

Before 3.12.3, Python shows a lazy module as empty to a second thread while the first one loads it. Of the HTTP checks
that start together in a worker, some would then fail their first run with an AttributeError.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any


class LazyModule:
    """An ordinary import waits for the thread that is loading the module."""

    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self.__name), attribute)


def make_lazy_imports_safe() -> None:
    if sys.version_info < (3, 12, 3) and find_spec("lazy_loader"):
        library: Any = import_module("lazy_loader")
        load = library.load
        library.load = lambda name, **options: load(name, **options) if options else LazyModule(name)
