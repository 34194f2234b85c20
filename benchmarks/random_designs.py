"""Random designs on the boundary: python benchmarks/random_designs.py SEED

It prints each method's level over designs that no job holds, with margins from 0.02 to 0.15.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

from equirisk import InputError
from equirisk.core._options import Options
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure
from equirisk.core._simulation import run_replicates
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design
from equirisk.core.truth._distances import at_distance
from equirisk.core.truth._scenario import Hazards

TAU = 90
CENSORING = ["adm(90)", "adm(90)", "exp(0.002)", "exp(0.01)", "exp(0.003)+adm(90)"]


def random_scenario(rng: np.random.Generator, margin: float) -> Hazards:
    """In most, one cause differs and the others do not: that is where the level is highest."""
    while True:
        causes = rng.choice([1, 2, 2, 3, 3, 3, 4, 5, 7, 10])
        first = rng.dirichlet(np.full(causes, 1.5)) * np.exp(rng.uniform(-2.8, 0.9)) / TAU
        differs = np.arange(causes) < rng.choice([1, 1, 1, 2, causes])
        second = first * np.exp(differs * rng.normal(0, 0.5, causes))
        groups = [[float(f"{rate:.3g}") for rate in group] for group in (first, second)]
        try:
            return at_distance(Hazards.parse(*groups, TAU), margin, "probability", Options(), TAU)
        except InputError:
            continue


def random_design(rng: np.random.Generator) -> tuple[Design, float]:
    margin = float(np.exp(rng.uniform(np.log(0.02), np.log(0.15))))
    size = np.exp(rng.uniform(np.log(40), np.log(1200)))
    sizes = rng.permutation([size, size * rng.choice([1, 1, 2, 4])]).astype(int).tolist()
    censoring = Censoring.parse(str(rng.choice(CENSORING)))
    return Design(random_scenario(rng, margin), tuple(sizes), censoring), margin


def levels(options: argparse.Namespace, case: tuple[Design, float]) -> list[float]:
    design, margin = case
    procedures = tuple(Procedure(name, margin) for name in options.methods)
    settings = Settings(TAU, options.bootstrap, 0.05, early_stopping=True)
    _, outcomes = run_replicates(
        design, procedures, settings, options.seed, range(options.replicates)
    )
    return [outcome.rejected.mean() for outcome in outcomes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("--designs", type=int, default=150)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--bootstrap", type=int, default=1000)
    parser.add_argument("--methods", nargs="+", default=["calibrated"])
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    cases = [random_design(rng) for _ in range(options.designs)]
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(partial(levels, options), cases)))
    limit = stats.binom.isf(0.05 / len(cases), options.replicates, 0.055) / options.replicates
    for name, rates in zip(options.methods, found.T, strict=True):
        print(
            f"{name}: median {np.median(rates):.4f}, highest {rates.max():.4f}; "
            f"{np.sum(rates > limit)} of {len(cases)} above {limit:.4f}, the limit for 0.055"
        )
        for index in np.argsort(-rates)[:3]:
            design, margin = cases[index]
            print(f"  {rates[index]:.4f} at margin {margin:.3f}: {design.content}")


if __name__ == "__main__":
    main()
