"""Lists the checks that this interpreter can run, and runs none of them."""

from __future__ import annotations

import ast
import hashlib
import json
import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

# The packages of `datadog_checks` that are libraries.
LIBRARIES = {"base", "checks", "dev", "downloader", "stubs", "utils"}
MAX_SOURCE_BYTES = 8 * 2**20


class Module(NamedTuple):
    """A file or a package in checks.d."""

    path: Path
    digest: str
    imports: set[str]
    faults: list[dict[str, str]]


def print_scan(folder: str) -> None:
    # Its `__init__.py` only gathers the folders of that name, as those of editable installs.
    roots = [Path(root) for root in import_module("datadog_checks").__path__] if find_spec("datadog_checks") else []
    packages = [package for root in roots if root.is_dir() for package in root.iterdir() if package.is_dir()]
    modules = {path.stem: read_module(path) for path in find_modules(Path(folder))}
    scan = {
        "hasBase": any(package.name == "base" for package in packages),
        "integrations": sorted({package.name for package in packages if is_integration(package)}),
        "modules": [describe(name, modules) for name in modules],
    }
    print(json.dumps(scan))


def is_integration(package: Path) -> bool:
    """The package of a JMX, Go or logs integration holds no code, only its version and its data."""
    files = {path.name for path in package.glob("*.py")}
    if package.name in LIBRARIES or "__init__.py" not in files:
        return False
    return bool(files - {"__init__.py", "__about__.py"}) or b"class " in (package / "__init__.py").read_bytes()


def find_modules(folder: Path) -> list[Path]:
    """Packages come last, since Python prefers one to a file of the same name."""
    visible = sorted(folder.glob("[!.]*"))
    files = [path for path in visible if path.suffix == ".py" and not path.is_dir()]
    return files + [path for path in visible if path.is_dir() and "." not in path.name and sources_of(path)]


def sources_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    sources: list[Path] = []
    for parent, folders, files in os.walk(path):
        folders[:] = sorted(name for name in folders if name.isidentifier() and name != "node_modules")
        sources += [Path(parent, name) for name in sorted(files) if name.endswith(".py") and name[0] != "."]
    return sources


def read_module(path: Path) -> Module:
    digest = hashlib.sha256()
    imports: set[str] = set()
    faults = []
    for file in sources_of(path):
        try:
            source = read_source(file)
            digest.update(source)
            imports.update(imports_of(ast.parse(source)))
        except SyntaxError as error:
            faults.append({"path": str(file), "message": f"Line {error.lineno or 1} is not valid Python: {error.msg}."})
        except (OSError, ValueError, RecursionError, MemoryError) as error:
            faults.append({"path": str(file), "message": f"It cannot be read: {error}."})
    return Module(path, digest.hexdigest(), imports, faults)


def read_source(file: Path) -> bytes:
    if not file.is_file() or file.stat().st_size > MAX_SOURCE_BYTES:
        raise ValueError("it is not a regular file of at most 8 MiB")
    source = file.read_bytes()
    if b"\0" in source:
        raise ValueError("it holds NUL bytes, as UTF-16 does. Save it as UTF-8")
    return source


def imports_of(tree: ast.AST) -> list[str]:
    names: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            names.append(node.module or "")
    return [name.partition(".")[0] for name in names]


def needs_of(name: str, modules: dict[str, Module]) -> list[str]:
    """The module, and every other one in checks.d that it imports, directly or not."""
    needs = [name]
    for needed in needs:
        needs += sorted(modules[needed].imports & modules.keys() - set(needs))
    return needs


def describe(name: str, modules: dict[str, Module]) -> dict[str, Any]:
    """A module's version changes with its helpers too, so that an edit reloads only the checks that it concerns."""

    def version_of(each: str) -> str:
        digests = "".join(modules[needed].digest for needed in needs_of(each, modules))
        return hashlib.sha256(digests.encode()).hexdigest()[:16]

    path = modules[name].path
    needs = needs_of(name, modules)
    return {
        "name": name,
        "path": str(path),
        "isImportable": not path.is_dir() or (path / "__init__.py").is_file(),
        "versions": {needed: version_of(needed) for needed in needs},
        "faults": modules[name].faults,
        "isSound": not any(modules[needed].faults for needed in needs),
    }
