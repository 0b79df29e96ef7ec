"""Imports that wait: names loaded on first use, and libraries that are installed only on request."""

import re
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from perilkit.errors import MachineError, UsageError, causes

# How Linux, macOS and Windows say that a compiled module needs a file of the system's.
_NOT_LOADED = re.compile(
    r"([\w.+-]+): cannot open shared object file|Library not loaded: (?:\S*/)?([\w.+-]+)"
    r"|DLL load failed while importing (\w+)|XGBoost Library \((\S+)\) could not be loaded"
)
_OPENMP_REMEDY = (
    "on macOS run 'brew install libomp', on Debian or Ubuntu 'apt install libgomp1', "
    "and on Windows install Microsoft's Visual C++ Redistributable"
)


def on_demand(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a package's `__getattr__`, which imports each name from its module only when it is asked for."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return load


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Stop, with the command that installs it, if an optional library is missing."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise UsageError(
            f"{purpose} needs {missing[0]}, which is not installed; in perilkit's folder, run: pip install '.[{extra}]'"
        )


def missing_library(error: BaseException) -> MachineError | None:
    """Return the error to report in place of this one, if it comes from a system library that is not installed."""
    for cause in causes(error):
        if not (found := _NOT_LOADED.search(str(cause))):
            continue
        name = next(filter(None, found.groups()))
        if re.search(r"xgboost|lib[gi]?omp", name):
            return MachineError(f"the system library OpenMP is missing, and this needs it; {_OPENMP_REMEDY}.")
        if sys.platform == "win32":
            return MachineError(f"{name} needs a system library; install Microsoft's Visual C++ Redistributable.")
        manager = "Homebrew" if sys.platform == "darwin" else "the system's package manager"
        return MachineError(f"the system library {name} is missing; install it with {manager}.")
    return None
