"""Audited dispatch and sizing of power grids and district-heating networks.

The names in ``__all__`` are the public API; the modules behind them are private. Each is imported
on first use, so that ``kelvolt --help`` does not wait for pandas.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

_HOMES = {
    # Errors
    "Fault": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "KelvoltError": "errors",
    "NoSolutionError": "errors",
    # Cases
    "Case": "case",
    "Water": "case",
    "check": "dispatch.preflight",
    "import_case": "case.importers",
    "read_case": "case",
    # Examples and scenarios
    "example": "examples",
    "scenarios": "scenarios",
    # Dispatch
    "Progress": "run",
    "Result": "dispatch.output.result",
    "dispatch": "dispatch.api",
    "read_result": "dispatch.output.result",
    # Risk
    "Evaluation": "dispatch.evaluation.api",
    "evaluate": "dispatch.evaluation.api",
    "robustness": "dispatch.evaluation.information_gap",
    # Simulation
    "Fit": "heat.fitting.api",
    "fit": "heat.fitting.api",
    "Simulation": "heat.simulation.result",
    "simulate": "heat.simulation.api",
    # Sizing
    "SizingResult": "sizing",
    "Study": "sizing",
    "TwoStageProblem": "twostage",
    "TwoStageResult": "twostage",
    "example_study": "sizing",
    "read_sizing_result": "sizing",
    "read_study": "sizing",
    "size": "sizing",
    # Daily use
    "Backtest": "daily",
    "backtest": "daily",
    "sweep": "daily",
    "Report": "report",
    "report": "report",
}
__all__ = sorted(_HOMES)


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("kelvolt")
        if name not in _HOMES:
            raise AttributeError(f"module 'kelvolt' has no attribute {name!r}")
        return getattr(importlib.import_module(f"kelvolt.{_HOMES[name]}"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the folder kelvolt/dispatch must not hide the function kelvolt.dispatch.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return __all__


sys.modules[__name__].__class__ = _Package
