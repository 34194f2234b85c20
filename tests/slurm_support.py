"""Helpers for the tests that run on the throwaway SLURM cluster."""

import json
import os
import subprocess
from pathlib import Path

import pytest

ON_SLURM = [
    pytest.mark.slurm,
    # Never a user's real cluster: these tests cancel jobs.
    pytest.mark.skipif(
        os.environ.get("EQUIRISK_TEST_SLURM") != "1",
        reason="needs the throwaway SLURM cluster of .ci/with-slurm",
    ),
]


def queue(*options):
    return subprocess.check_output(
        ["squeue", "--noheader", "--format=%i", *options], text=True
    ).split()


def cluster(**keys):
    settings = {"cores": 2, "memory": "2GB", **keys}
    Path("site.yaml").write_text(json.dumps({"jobqueue": {"slurm": settings}}))
    return "--cluster", "site.yaml"
