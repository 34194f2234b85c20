"""The script behind passed.nc, run by Python 3.11. It is frozen."""

import sys

import numpy as np

from equirisk import Study, run_study

LATEST = 60


def early(patients, *, margin, tau, alpha, rng):
    return {"p_value": rng.random(), "estimate": np.mean(patients.time < LATEST)}


if __name__ == "__main__":
    study = Study(
        replicates=int(sys.argv[2]),
        tau=90,
        sample_sizes=[40],
        censoring=["adm(90)"],
        scenarios={"alike": {"group1": [0.01], "group2": [0.01]}},
        methods={"early": {"test": early, "margin": 0.1}},
    )
    run_study(study, output=sys.argv[1], workers=1)
