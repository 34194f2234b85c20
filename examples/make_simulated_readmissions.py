"""Write simulated_readmissions.csv. Every patient in it is simulated; none is real."""

import csv
from pathlib import Path

import numpy as np

CAUSES = ["infection", "bleeding", "other"]
ARMS = {"standard": (400, [0.0014, 0.0009, 0.0006]), "new": (380, [0.0012, 0.0010, 0.0007])}
FOLLOW_UP = 90

rng = np.random.default_rng(2026)
with Path(__file__).with_name("simulated_readmissions.csv").open("w", newline="") as file:
    file.write("Simulated data: no real patients. Days to the first readmission.\n")
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["arm", "days", "outcome"])
    for arm, (patients, rates) in ARMS.items():
        for latent in rng.exponential(1 / np.array(rates), (patients, len(rates))):
            outcome = CAUSES[latent.argmin()] if latent.min() <= FOLLOW_UP else "censored"
            writer.writerow([arm, f"{min(latent.min(), FOLLOW_UP):.1f}", outcome])
