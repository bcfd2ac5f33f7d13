"""Imports users' functions afresh for each batch, with a digest that changes when they do."""

import ast
import hashlib
import importlib
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..engine.describe import describe
from ..engine.errors import InputError, StrategyError, suggest

_IMPORTING = threading.RLock()


@dataclass(frozen=True)
class UserFunction:
    """A function, and a digest of its module and of the modules beside it that it imports."""

    function: Callable[..., Any]
    digest: str


class UserCode:
    """The Python modules of one batch: those in its folder, or else installed ones."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._refreshed: set[str] = set()
        self._loaded: dict[str, UserFunction] = {}

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Put the folder first on the path, as Python does for a script."""
        sys.path.insert(0, str(self._folder))
        try:
            yield
        finally:
            with suppress(ValueError):
                sys.path.remove(str(self._folder))

    def load(self, reference: str) -> UserFunction:
        """Find "module:function". A wrong name is an `InputError`, broken code is not."""
        with _IMPORTING, self.importable():
            if reference not in self._loaded:
                self._loaded[reference] = self._load(*reference.split(":", 1))
            return self._loaded[reference]

    def _load(self, module_name: str, function_name: str) -> UserFunction:
        if not all(part.isidentifier() for part in (*module_name.split("."), function_name)):
            raise InputError(
                f"{module_name}:{function_name} is not an import path; for the function momentum "
                "in signals.py, write 'signals:momentum'."
            )
        importlib.invalidate_caches()
        root = self._root_of(module_name)
        try:
            sources = _sources_used_by(module_name, root)
            self._forget(sources, root)
            module = importlib.import_module(module_name)
        except (Exception, SystemExit) as error:
            problem = f"{type(error).__name__}: {error}"
            raise StrategyError(f"Importing {module_name} failed with {problem}") from error
        function = getattr(module, function_name, None)
        if not callable(function):
            others = [name for name, value in vars(module).items() if callable(value)]
            raise InputError(
                f"{module_name} has no function {function_name!r}.{suggest(function_name, others)}"
            )
        # Taken before any call, `describe` also covers values that the import read from files.
        text = repr([sorted(sources.items()), describe(function)])
        return UserFunction(function, hashlib.sha256(text.encode()).hexdigest()[:16])

    def _root_of(self, module_name: str) -> Path:
        """Return the folder from which the module would be imported."""
        package = module_name.partition(".")[0]
        if package in sys.stdlib_module_names or package == "crossings":
            raise InputError(f"The module name {package!r} is taken; rename your module.")
        roots = [self._folder, *(Path(entry).absolute() for entry in sys.path)]
        for root in roots:
            if _file_of(module_name, root):
                return root
        spec = _installed_spec(package)
        if spec is not None and spec.origin is not None:  # an editable install, off the path
            root = Path(spec.origin).parents[spec.submodule_search_locations is not None]
            if _file_of(module_name, root):
                return root
        beside = [path.stem for path in self._folder.glob("*.py")]
        raise InputError(
            f"There is no module {module_name!r} in {self._folder} or among the installed ones."
            + suggest(module_name, beside)
        )

    def _forget(self, sources: dict[str, str], root: Path) -> None:
        """Make the next import read the files: notebooks and workers outlive an edit."""
        for name in sources.keys() - self._refreshed:
            sys.modules.pop(name, None)
            self._refreshed.add(name)
            # Cached bytecode would hide an edit that keeps the size and the second.
            if path := _file_of(name, root):
                with suppress(OSError):
                    Path(importlib.util.cache_from_source(str(path))).unlink()


def _installed_spec(package: str) -> Any:
    """Ask the import system, which must not answer with a module of some earlier batch."""
    specs = (finder.find_spec(package, None) for finder in sys.meta_path)
    return next((spec for spec in specs if spec is not None), None)


def _file_of(module_name: str, root: Path) -> Path | None:
    place = root.joinpath(*module_name.split("."))
    candidates = (place / "__init__.py", place.with_suffix(".py"))
    return next((path for path in candidates if path.is_file()), None)


def _sources_used_by(module_name: str, root: Path) -> dict[str, str]:
    """Return the code, without comments, of a module and of all it imports from `root`."""
    own_package = module_name.partition(".")[0]
    holds_libraries = root.name in ("site-packages", "dist-packages")
    sources: dict[str, str] = {}
    waiting, seen = [module_name], set()
    while waiting:
        name = waiting.pop()
        package = name.partition(".")[0]
        is_foreign = package in sys.stdlib_module_names or package == "crossings"
        if not name or name in seen or is_foreign or (holds_libraries and package != own_package):
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        waiting.append(parent)
        if path := _file_of(name, root):
            tree = ast.parse(path.read_bytes(), str(path))
            sources[name] = ast.unparse(tree)
            waiting += _imported_names(tree, name if path.stem == "__init__" else parent)
    folders = {name.rpartition(".")[0] for name in sources} - {""}  # some have no __init__.py
    return dict.fromkeys(folders, "") | sources


def _imported_names(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
