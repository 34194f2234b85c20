"""Compare results with the 352 rejection rates of Lange, Farhadizadeh, Dette and Binder.

    equirisk run paper && equirisk run paper_large
    python benchmarks/published_rates.py paper.nc paper_large.nc

z is the difference over its standard error under a common rate. The comparison passes if every
|z| is below 4.5 and each method's mean z is within 0.8 of zero.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import equirisk

PUBLISHED = (
    Path(__file__).resolve().parents[1] / "tests" / "reference" / "published_rejection_rates.csv"
)
KEYS = ["scenario", "n1", "n2", "censoring", "method"]


def compare(results: Iterable[xr.Dataset]) -> pd.DataFrame:
    """One row for each published rate; z is NaN where the results lack that cell."""
    ours = pd.concat(
        r[["rejection_rate", "completed"]].to_dataframe().reset_index() for r in results
    )
    published = pd.read_csv(PUBLISHED, keep_default_na=False)
    table = published.merge(ours, "left", KEYS, suffixes=("_published", ""), validate="1:1")
    rejections = table.rejection_rate * table.completed
    rejections += table.rejection_rate_published * table.replicates
    pooled = rejections / (table.completed + table.replicates)
    error = np.sqrt(pooled * (1 - pooled) * (1 / table.completed + 1 / table.replicates))
    difference = table.rejection_rate - table.rejection_rate_published
    return table.assign(z=(difference / error).where(difference != 0, 0.0))


def passes(table: pd.DataFrame) -> bool:
    means = table.groupby("method").z.mean()
    return bool((table.z.abs() < 4.5).all() and (means.abs() < 0.8).all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", nargs="+", metavar="FILE.nc")
    table = compare(map(equirisk.open_result, parser.parse_args().results))
    summary = table.groupby("method").z.agg(
        rates="count", mean_z="mean", sd_z="std", largest_abs_z=lambda z: z.abs().max()
    )
    print(summary.round(2))
    print(f"{table.z.count()} of {len(table)} rates compared:", "PASS" if passes(table) else "FAIL")
    return 0 if passes(table) else 1


if __name__ == "__main__":
    raise SystemExit(main())
