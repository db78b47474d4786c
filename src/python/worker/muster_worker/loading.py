"""Imports a check, finds its class and creates its object, as the Datadog Agent's loader does."""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

from .instance import Instance

_classes: dict[str, type] = {}
# The version of each module of checks.d that `sys.modules` may hold.
_versions: dict[str, str] = {}
_purging = threading.Lock()
_loading: dict[str, threading.Lock] = {}


class LoadError(Exception):
    """Its message has the cause and the fix, and needs no traceback."""


def create_check(instance: Instance) -> None:
    spec = instance.spec
    check_class = load_class(instance)
    arguments = {"name": spec["name"], "init_config": spec["initConfig"], "instances": [spec["instance"]]}
    # Checks from the time of Agent 5 take a fourth argument.
    if "agentConfig" in inspect.signature(check_class.__init__).parameters:  # type: ignore[misc]
        arguments["agentConfig"] = {}
    check = check_class(**arguments)
    check.check_id = spec["checkId"]
    check.provider = spec["provider"]
    instance.adopt(check)


def load_class(instance: Instance) -> type:
    """After an edit that cannot be imported, the last version that could goes on."""
    name, module = instance.spec["name"], instance.spec.get("module")
    with _loading.setdefault(name, threading.Lock()):
        try:
            imported = import_custom(name, module) if module else importlib.import_module(f"datadog_checks.{name}")
            _classes[name] = find_class(imported)
        except Exception as error:
            if name not in _classes:
                raise
            instance.lasting_warning = f"The last version of {name} that loaded runs, since the new one fails: {error}"
        return _classes[name]


def import_custom(name: str, module: dict[str, Any]) -> ModuleType:
    path = Path(module["path"])
    # checks.d comes after the libraries on the import path. A check that is named after one is loaded under an alias.
    alias = f"muster_check_{name}"
    forget_old_versions(module["versions"], path.parent)
    if alias in sys.modules:
        return sys.modules[alias]
    found = importlib.util.find_spec(name) if name not in sys.modules else sys.modules[name].__spec__
    file = path / "__init__.py" if path.is_dir() else path
    if found is not None and found.origin == str(file):
        return importlib.import_module(name)
    spec = importlib.util.spec_from_file_location(alias, file)
    if spec is None or spec.loader is None:
        raise LoadError(f"Python cannot import {file}.")
    sys.modules[alias] = imported = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(imported)
    except BaseException:
        del sys.modules[alias]
        raise
    return imported


def forget_old_versions(versions: dict[str, str], folder: Path) -> None:
    """Objects that exist keep the code that they have. The next import reads the files again."""
    with _purging:
        edited = {name for name, version in versions.items() if _versions.get(name, version) != version}
        _versions.update(versions)
        importlib.invalidate_caches()
        for key, module in list(sys.modules.items()) if edited else []:
            top = key.partition(".")[0].replace("muster_check_", "", 1)
            if top in edited and folder in Path(getattr(module, "__file__", None) or "/").parents:
                del sys.modules[key]


def find_class(module: ModuleType) -> type:
    """The check that no other one in the module extends. One that the module defines beats one that it imports."""
    from datadog_checks.base import AgentCheck

    values = [getattr(module, name) for name in dir(module)]
    checks = [value for value in values if inspect.isclass(value) and issubclass(value, AgentCheck)]
    leaves = [check for check in checks if not any(other is not check and issubclass(other, check) for other in checks)]
    own = [check for check in leaves if f"{check.__module__}.".startswith(f"{module.__name__}.")]
    imported = [check for check in leaves if not is_base_class(check)]
    if not own + imported:
        raise LoadError(f"{module.__file__} defines no check. Write a class that extends AgentCheck.")
    return (own + imported)[0]


def is_base_class(check: type) -> bool:
    return f"{check.__module__}.".startswith(("datadog_checks.base.", "stackstate_checks.agent_check.", "checks."))
