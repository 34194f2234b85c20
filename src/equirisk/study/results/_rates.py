"""Post-analysis of a result: rates with intervals, paired differences, verdicts on the level."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from equirisk._errors import InputError
from equirisk.core._intervals import wilson_interval
from equirisk.core._limits import check_alpha, check_number, rejection_count
from equirisk.study.results._grid import check_label, check_result, stored_job, totals
from equirisk.study.results._selection import ResultDataset


def rejection_rates(
    result: xr.Dataset, *, alpha: float | None = None, confidence: float = 0.95
) -> xr.Dataset:
    """Return each cell's `rate`, its `se`, Wilson limits `lower` and `upper`, and `completed`.

    `alpha` defaults to the job's level. Any lower level is decided exactly by the stored
    p-values; a higher one needs a job with `early_stopping = false`.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    alpha
        The level; by default the job's.
    confidence
        That of the intervals.

    Returns
    -------
    xarray.Dataset

    References
    ----------
    Wilson (1927). Probable inference, the law of succession, and statistical inference.
    doi:10.1080/01621459.1927.10502953.

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> strict = equirisk.rejection_rates(result, alpha=0.01)
    >>> bool((strict.rate <= result.rejection_rate).all())
    True
    """
    decisions = _decisions(result, alpha)
    completed, rejections = totals(decisions.notnull(), decisions)
    count = completed.where(completed > 0)
    rate = rejections / count
    lower, upper = wilson_interval(rate, count, confidence)
    se = (rate * (1 - rate) / count) ** 0.5
    variables = {"rate": rate, "se": se, "lower": lower, "upper": upper, "completed": completed}
    variables["failed"] = result.get("failed", 0 * completed)
    return _labelled(variables, result, alpha, confidence)


def paired_difference(
    result: xr.Dataset,
    first: str,
    second: str,
    *,
    alpha: float | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Return the `difference` in rejection rate, first method minus second, in each cell.

    Both methods saw the same data, so `se`, `lower` and `upper` come from the paired
    replicates, which `completed` counts.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    first, second
        The names of two methods.
    alpha
        The level; by default the job's.
    confidence
        That of the intervals.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> gain = equirisk.paired_difference(result, "probability", "intensity")
    >>> gain.difference.dims
    ('scenario', 'sample_size', 'censoring')
    """
    check_result(result)
    if "method" not in result.dims:
        raise InputError("A difference needs both methods. Select the other dimensions only.")
    a, b = (
        _decisions(result.sel({"method": check_label(result, "method", name)}), alpha)
        for name in (first, second)
    )
    of_method = [name for name in result.coords if "method" in result[name].dims]
    pairs = a.drop_vars(of_method) - b.drop_vars(of_method)
    completed, net, either = totals(pairs.notnull(), pairs, abs(pairs))
    count = completed.where(completed > 0)
    difference, discordant = net / count, either / count
    se = ((discordant - difference**2) / count) ** 0.5
    z = ndtri((1 + check_number("confidence", confidence, 0, 1)) / 2)
    limits = {"lower": difference - z * se, "upper": difference + z * se}
    variables = {"difference": difference, "se": se, **limits, "completed": completed}
    return _labelled(variables, result, alpha, confidence)


def level_verdicts(
    result: xr.Dataset, *, alpha: float | None = None, confidence: float = 0.95
) -> xr.Dataset:
    """Return `rejection_rates` with a `verdict` for each cell on the boundary of the null.

    It is "conservative" or "liberal" if the cell's interval lies below or above alpha, and
    "consistent" if it covers alpha. Other cells, and cells with no replicates, have "".

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    alpha
        The level; by default the job's.
    confidence
        That of the intervals.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> verdicts = equirisk.level_verdicts(result).verdict.sel(scenario="Margin")
    """
    rates = rejection_rates(result, alpha=alpha, confidence=confidence)
    side = (rates.lower > rates.alpha).astype(int) - (rates.upper < rates.alpha)
    judged = (rates.completed > 0) & (result.hypothesis == "margin")
    words = np.array(["conservative", "consistent", "liberal", ""])
    choice = (side + 1).where(judged, 3)
    return rates.assign(verdict=(choice.dims, words[choice.values.astype(int)]))


def _decisions(result: xr.Dataset, alpha: float | None) -> xr.DataArray:
    """1 or 0 for each replicate, and NaN for one that is missing."""
    check_result(result)
    if alpha is None:
        return result.rejected.astype(np.float32)
    job = stored_job(result)
    draws, limit = job["bootstrap"], 0
    check_number("alpha", alpha, 0, 1)
    if job.get("decision_risk") and result.uses_bootstrap.any():
        if alpha != job["alpha"]:
            raise InputError(
                f"With decision_risk the p-values decide the job's alpha, {job['alpha']:g}, only. "
                f"For {alpha:g}, run the job with that alpha or without decision_risk."
            )
        return result.rejected.astype(np.float32)
    if result.uses_bootstrap.any():
        limit = rejection_count(*check_alpha(alpha, draws))
        if job["early_stopping"] and limit > rejection_count(job["alpha"], draws):
            raise InputError(
                "The bootstrap stopped early, so the p-values decide levels up to "
                f"{job['alpha']:g} "
                f"only. For {alpha:g}, run the job with that alpha or with early_stopping = false."
            )
    # A bootstrap test rejects when fewer than `limit` of its draws are hits.
    below = xr.where(result.uses_bootstrap, (limit - 0.5) / draws, alpha)
    return (result.p_value < below).astype(np.float32).where(result.p_value.notnull())


def _labelled(
    variables: dict[str, xr.DataArray], result: xr.Dataset, alpha: float | None, confidence: float
) -> xr.Dataset:
    level = stored_job(result)["alpha"] if alpha is None else alpha
    plain = {name: array.drop_attrs(deep=False) for name, array in variables.items()}
    return ResultDataset(plain, attrs={"alpha": level, "confidence": confidence})
