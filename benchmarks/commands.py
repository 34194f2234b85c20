"""The interactive commands, timed whole as a user meets them."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from measuring import EQUIRISK, command, interleaved, show


def help_text() -> None:
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    cases = {"help": [EQUIRISK, "--help"], "numpy": [sys.executable, "-c", "import numpy"]}
    times = interleaved({name: partial(run, line) for name, line in cases.items()}, 15)
    ratio = times["help"] / times["numpy"]
    show(
        "equirisk --help over importing NumPy",
        f"{times['help'] * 1e3:.0f} ms, {ratio:.2f}x",
    )


def million_rows() -> None:
    rng = np.random.default_rng(1)
    columns = ["--time", "time", "--event", "event", "--group", "arm", "--tau", 90, "--seed", 1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "patients.csv")
        for rows in (10_000, 100_000, 1_000_000):
            latent = rng.exponential([500, 900, 2500], (rows, 3))
            time = latent.min(axis=1)
            patients = {
                "time": time.clip(max=90).round(4),
                "event": np.where(time < 90, latent.argmin(axis=1) + 1, 0),
                "arm": rng.choice(["a", "b"], rows),
            }
            pd.DataFrame(patients).to_csv(path, index_label="id")
            for method in ("probability", "nonparametric"):
                line = [EQUIRISK, "test", path, *columns, "--method", method]
                usage = sorted((command(*line) for _ in range(3)), key=lambda run: run.seconds)[1]
                cost = f"{usage.seconds:.2f} s, {usage.driver_megabytes:.0f} MB"
                show(f"{rows:,} rows of CSV, {method}, with the margin sweep", cost)


def weighted_million() -> None:
    """Times are not rounded, so nearly every event makes a step of its own."""
    rng, rows = np.random.default_rng(1), 1_000_000
    columns = ["--time", "time", "--event", "event", "--group", "arm", "--weights", "w"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "patients.csv")
        for causes in (12, 50):
            time = rng.exponential(60, rows)
            patients = {
                "time": time.clip(max=90),
                "event": np.where(time < 90, rng.integers(1, causes + 1, rows), 0),
                "arm": rng.choice(["a", "b"], rows),
                "w": rng.uniform(0.5, 2, rows).round(3),
            }
            pd.DataFrame(patients).to_csv(path, index=False)
            usage = command(EQUIRISK, "test", path, *columns, "--tau", 90, "--margin", 0.01)
            cost = f"{usage.seconds:.1f} s, {usage.driver_megabytes:.0f} MB"
            show(f"A million weighted rows of CSV, {causes} causes", cost)


def planning() -> None:
    groups = ["--intensities", "0.0020,0.0013,0.0006", "0.0011,0.0019,0.0012"]
    design = ["--tau", 90, "--margin", 0.1156, "--dropout", 0.1, "--workers", 2]
    elapsed = command(EQUIRISK, "plan", *groups, *design).seconds
    show("Planning Alt3 with drop-out on two workers", f"{elapsed:.1f} s")
