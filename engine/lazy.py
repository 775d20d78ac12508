"""Exports that load on first use, so that importing a package does not import NumPy or Numba."""

from collections.abc import Callable, Mapping
from importlib import import_module


def exports(package: str, modules: Mapping[str, str]) -> Callable[[str], object]:
    """A module's `__getattr__`, given the module inside `package` that defines each name.

    `module:other` exports what that module calls `other`.
    """

    def find(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, _, other = modules[name].partition(":")
        return getattr(import_module(f"{package}.{module}"), other or name)

    return find
