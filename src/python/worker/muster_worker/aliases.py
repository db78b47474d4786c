"""Serves the modules of an older dialect from those that replaced them, and refuses the rest with the reason."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType


class Aliases(MetaPathFinder, Loader):
    def __init__(self, package: str, targets: dict[str, str], refusal: str) -> None:
        self.package = package
        self.targets = targets
        self.refusal = refusal

    def find_spec(self, name: str, path: Sequence[str] | None = None, _target: object = None) -> ModuleSpec | None:
        if name in self.targets:
            return ModuleSpec(name, self, is_package=True)
        if name.startswith(f"{self.package}.") and not PathFinder.find_spec(name, path):
            raise ImportError(f"Muster has no {name}. {self.refusal}", name=name)
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(self.targets[module.__name__]))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def add_aliases(package: str, targets: dict[str, str], refusal: str) -> None:
    """`targets` maps a name inside the package to the module that has its contents. Its other files stay importable."""
    full_names = {f"{package}.{name}".rstrip("."): target for name, target in targets.items()}
    sys.meta_path.insert(0, Aliases(package, full_names, refusal))
