"""Similarity tests for competing risks, and the Monte Carlo studies behind them.

The names in `__all__` are the whole public interface; every subpackage is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from equirisk._errors import AssumptionWarning, CheckpointWarning, InputError, RunError
from equirisk._version import __version__

if _TYPE_CHECKING:
    from equirisk._api import plan, run_study
    from equirisk.analysis._analyze import analyze
    from equirisk.analysis._counts import analyze_summaries, similarity_test
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms
    from equirisk.analysis.results._similarity import SimilarityResult
    from equirisk.data._summary import GroupSummary
    from equirisk.planning._plan import Plan
    from equirisk.report._analysis_figure import plot_analysis
    from equirisk.report._export import write_tables
    from equirisk.report._forest_plot import plot_forest
    from equirisk.report._pages import write_report
    from equirisk.report._plan_figure import plot_plan
    from equirisk.report._study_figures import (
        plot_level,
        plot_methods,
        plot_nested_loop,
        plot_power,
        plot_sample_size,
    )
    from equirisk.report._study_tables import summary_table
    from equirisk.report._sweep_figure import plot_sweep
    from equirisk.report._zip_plot import plot_zip
    from equirisk.study.job._study import Study
    from equirisk.study.results._performance import performance
    from equirisk.study.results._rates import level_verdicts, paired_difference, rejection_rates
    from equirisk.study.run._graph import build_graph
    from equirisk.study.store._open import open_result

# Loaded on first use, so that `--help` and workers import only what they need.
_LAZY = {
    "Analysis": "analysis.results._analysis",
    "Arms": "analysis.results._arms",
    "GroupSummary": "data._summary",
    "Plan": "planning._plan",
    "SimilarityResult": "analysis.results._similarity",
    "Study": "study.job._study",
    "analyze": "analysis._analyze",
    "analyze_summaries": "analysis._counts",
    "build_graph": "study.run._graph",
    "level_verdicts": "study.results._rates",
    "open_result": "study.store._open",
    "paired_difference": "study.results._rates",
    "performance": "study.results._performance",
    "plan": "_api",
    "plot_analysis": "report._analysis_figure",
    "plot_forest": "report._forest_plot",
    "plot_level": "report._study_figures",
    "plot_methods": "report._study_figures",
    "plot_nested_loop": "report._study_figures",
    "plot_plan": "report._plan_figure",
    "plot_power": "report._study_figures",
    "plot_sample_size": "report._study_figures",
    "plot_sweep": "report._sweep_figure",
    "plot_zip": "report._zip_plot",
    "rejection_rates": "study.results._rates",
    "run_study": "_api",
    "similarity_test": "analysis._counts",
    "summary_table": "report._study_tables",
    "write_report": "report._pages",
    "write_tables": "report._export",
}

__all__ = [
    "Analysis",
    "Arms",
    "AssumptionWarning",
    "CheckpointWarning",
    "GroupSummary",
    "InputError",
    "Plan",
    "RunError",
    "SimilarityResult",
    "Study",
    "__version__",
    "analyze",
    "analyze_summaries",
    "build_graph",
    "level_verdicts",
    "open_result",
    "paired_difference",
    "performance",
    "plan",
    "plot_analysis",
    "plot_forest",
    "plot_level",
    "plot_methods",
    "plot_nested_loop",
    "plot_plan",
    "plot_power",
    "plot_sample_size",
    "plot_sweep",
    "plot_zip",
    "rejection_rates",
    "run_study",
    "similarity_test",
    "summary_table",
    "write_report",
    "write_tables",
]


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'equirisk' has no attribute {name!r}")
    return getattr(_import_module(f"equirisk.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
