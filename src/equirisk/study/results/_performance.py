"""How well the methods estimate: the measures of Morris, White and Crowther (2019)."""

import numpy as np
import xarray as xr

from equirisk.study.results._grid import check_result, totals
from equirisk.study.results._selection import ResultDataset

MEASURES = ("bias", "empirical_se", "mse", "coverage")


def performance(result: xr.Dataset) -> xr.Dataset:
    """Return each cell's bias, empirical standard error, mean squared error and coverage.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.

    Returns
    -------
    xarray.Dataset
        `bias`, `empirical_se`, `mse` and `coverage`, each with its Monte Carlo error as
        `NAME_mcse`, and the numbers of `estimates` and of `failed` replicates. A measure is NaN
        where the truth, the estimate or the interval that it needs is lacking.

    References
    ----------
    Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods.
    doi:10.1002/sim.8086.

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> bool((equirisk.performance(result).mse > 0).all())
    True
    """
    check_result(result)
    estimate, truth = estimates(result), result.true_distance
    truth = truth.where(np.isfinite(truth))
    present, total = totals(estimate.notnull(), estimate)
    n = present.where(present > 0)
    freedom = (n - 1).where(n > 1)
    mean, squared_error = total / n, (estimate - truth) ** 2
    (squares,) = totals((estimate - mean) ** 2)
    mse = squares / n + (mean - truth) ** 2
    lower, upper = limits(result)
    covers = ((lower <= truth) & (truth <= upper)).astype(np.float32).where(lower.notnull())
    spread_of_errors, intervals, covered = totals(
        (squared_error - mse) ** 2, covers.notnull(), covers
    )
    intervals = intervals.where((intervals > 0) & truth.notnull())
    coverage, empirical_se = covered / intervals, (squares / freedom) ** 0.5
    measures = {
        "bias": mean - truth,
        "bias_mcse": (empirical_se / n**0.5).where(truth.notnull()),
        "empirical_se": empirical_se,
        "empirical_se_mcse": empirical_se / (2 * freedom) ** 0.5,
        "mse": mse,
        "mse_mcse": ((spread_of_errors / (n * freedom)) ** 0.5).where(truth.notnull()),
        "coverage": coverage,
        "coverage_mcse": (coverage * (1 - coverage) / intervals) ** 0.5,
        "estimates": present,
        "failed": result.get("failed", 0 * present),
    }
    return ResultDataset({name: array.drop_attrs(deep=False) for name, array in measures.items()})


def estimates(result: xr.Dataset) -> xr.DataArray:
    """A built-in test's statistic is its estimate of the distance."""
    built_in = result.test.str.find(":") < 0
    return result.statistic.where(built_in, result.get("estimate", np.nan))


def limits(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """An interval with one limit is open on the other side; without either, both are NaN."""
    absent = result.p_value * np.nan
    lower, upper = (result.get(name, absent) for name in ("lower", "upper"))
    given = lower.notnull() | upper.notnull()
    return lower.fillna(-np.inf).where(given), upper.fillna(np.inf).where(given)
