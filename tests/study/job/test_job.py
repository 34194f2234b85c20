import codecs

import numpy as np
import pytest

from equirisk import InputError, Study

from support import MARGIN, PROJECT, small_study, write_job


def scenario(**changes):
    return {"scenarios": {"Margin": {**MARGIN, **changes}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicate": 5}, "replicate: unknown key. Did you mean 'replicates'"),
        (scenario(gruop1=[1]), "scenarios.Margin.gruop1: unknown key. Did you mean 'group1'"),
        (scenario(seed=1), "above the first"),
        (scenario(group1=[-1, 1, 1]), "scenarios.Margin.group1, entry 1"),
        (scenario(group2=[1, float("nan"), 1]), "scenarios.Margin.group2, entry 2.*finite"),
        (scenario(group2=[1, 1, float("inf")]), "group2, entry 3.*finite"),
        (scenario(group2=[1e300, 1, 1]), "scenarios.Margin.*time unit"),
        (scenario(group1=[0.1]), "scenarios.Margin: group1 has 1 causes and group2 has 3"),
        (scenario(group1=[]), "group1: must not be empty"),
        (scenario(group1=[0.1] * 51), "group1: at most 50"),
        (scenario(group1=MARGIN["group2"]), "methods.probability.margin.*is 0"),
        ({**scenario(group1=[0, 0, 0]), "censoring": ["none"]}, "group1 may never leave"),
        ({"methods": {"probability": {"margin": 1}}}, "methods.probability.margin.*below 1"),
        ({"methods": {"intensity": {"margin": 0}}}, "methods.intensity.margin.*above 0"),
        (
            {"methods": {"intensity": {"margin": True}}},
            "methods.intensity.margin",
        ),
        (
            {"methods": {"intensity": {"margin": [1, [2]]}}},
            "methods.intensity: .*a margin for each cause",
        ),
        ({"methods": {"intensity": {"margin": "Margn"}}}, "Did you mean 'Margin'"),
        ({"methods": {"probabilty": {"margin": 0.1}}}, "methods.probabilty.test.*'probability'"),
        ({"methods": {"intensity": {}}}, "methods.intensity.margin: this key is required"),
        ({"methods": {"a\n": {"test": "intensity", "margin": 1}}}, "control character"),
        ({"bootstrap": 19}, "bootstrap = 19 is too few.*at least 20"),
        ({"bootstrap": 10**8}, "bootstrap"),
        ({"alpha": 5}, "alpha"),
        ({"tau": "90"}, "tau: expected a number"),
        ({"replicates": True}, "replicates: expected a number"),
        (
            {"replicates": 10**7, "sample_sizes": list(range(1, 50))},
            "replicates.*limit is 1,000,000,000",
        ),
        ({"sample_sizes": [[5, 5], [5, 5]]}, "sample_sizes.*listed 2 times"),
        ({"sample_sizes": [[5, 0]]}, "sample_sizes, entry 1, entry 2"),
        ({"sample_sizes": [[5, 5, 5]]}, "sample_sizes, entry 1: expected the two group sizes"),
        ({"sample_sizes": [[n, n] for n in range(1, 5002)]}, "20,004 cells"),
        ({"censoring": ["exp(0.002)", "EXP( 2e-3 )"]}, "censoring.*listed 2 times"),
        ({"censoring": ["exp"]}, "censoring.*needs its numbers"),
        ({"censoring": ["exp(-1)"]}, "censoring.*not negative"),
        ({"censoring": ["exp(nan)"]}, "censoring.*finite"),
        ({"censoring": ["exp(0,002)"]}, "decimal comma"),
        ({"censoring": ["adm(0)"]}, "censoring"),
        ({"censoring": ["adm(9)+adm(3)"]}, "Cannot read the censoring"),
    ],
)
def test_bad_jobs_name_the_key(changes, message):
    with pytest.raises(InputError, match=message):
        small_study(**changes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_saved_on_windows(tmp_path, encoding):
    plain = write_job(tmp_path / "plain.toml")
    text = ("# Möllenhoff\n" + plain.read_text()).replace("\n", "\r\n")
    (tmp_path / "saved.toml").write_bytes(text.encode(encoding))
    assert Study.load(tmp_path / "saved.toml") == Study.load(plain)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text + "[scenarios.Alt3]\n", "Alt3"),
        (lambda text: "seed = 1\n" + text, "seed = 7"),
        (lambda text: text.replace("Alt3", '"Größe"'), "Save it as UTF-8"),
        (lambda text: "\0\1\2" * 9, "not a text file"),
    ],
)
def test_bad_files(tmp_path, edit, message):
    job = write_job(tmp_path / "job.toml")
    job.write_bytes(codecs.encode(edit(job.read_text()), "cp1252"))
    with pytest.raises(InputError, match=message):
        Study.load(job)


def test_numpy_values_serve():
    study = small_study(
        sample_sizes=np.array([[30, 60], [200, 200]]),
        replicates=np.int64(40),
        scenarios={"Margin": {name: np.array(rates) for name, rates in MARGIN.items()}},
    )
    assert study == small_study(scenarios={"Margin": MARGIN})


@pytest.mark.parametrize("path", sorted((PROJECT / "jobs").glob("*.toml")), ids=lambda p: p.stem)
def test_bundled_jobs_load_by_name(path):
    assert Study.load(path.stem) == Study.load(path)
