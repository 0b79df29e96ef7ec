"""Libraries that are installed only on request."""

from importlib.util import find_spec

from perilkit.errors import UsageError


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise UsageError(
            f"{purpose} needs {missing[0]}, which is not installed; in perilkit's folder, run: pip install '.[{extra}]'"
        )
