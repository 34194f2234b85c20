"""Which modules and files a user's function gets, and which edits count as changing it."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from equirisk import InputError, Study, build_graph, open_result, run_study
from equirisk.custom import _files
from equirisk.custom._code import Code

from support import CHECKED, TRIED, in_this_process, job_text, write_files

FIRST = """
import numpy as np
from math import exp
from helper import LIMIT
SCALE = 2
TABLE = {}
TABLE["a"] = 1
KINDS = []

def register(function):
    KINDS.append(function)

def half(x):
    return x / SCALE

def first(patients, **_):
    return {"p_value": half(exp(-LIMIT)) * TABLE["a"] + len(KINDS) + np.zeros(1)}

def unused():
    return 7
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hash_of(text, helper="LIMIT = 1", name="first"):
    write_files(".", {"mine.py": text, "helper.py": helper, "patches.py": ""})
    return Code.of(f"mine.py:{name}").content_hash


@pytest.mark.parametrize(
    "edited",
    [
        FIRST + "\nimport json\nSTEP = np.arange(3)\ndef second(p): return json.dumps(half(STEP))",
        FIRST + "\nif __name__ == '__main__':\n    print(first(None))",
        FIRST + "\nclass Other:\n    pass",
        FIRST + "\nfrom functools import partial\nsecond = partial(first, k=2)",
        FIRST + "\ndef make(k): return lambda patients: half(k)\nsecond = make(3)",
        FIRST + "\nUNUSED = np.linspace(0, 1)\nfrom helper import OTHER",
        FIRST + "\nimport os\nK = 3\nT = np.arange(K)\nU = unused()\ndef second(): return T + U",
        '"""About it."""' + FIRST.replace("SCALE = 2", "# halves\nSCALE = (2)"),
        FIRST.replace("return 7", "return 8"),
        FIRST.replace("import exp", "import exp, log") + "\ndef second(): return log(2)",
    ],
)
def test_edits_that_leave_a_function_as_it_was(edited):
    assert hash_of(edited) == hash_of(FIRST)


@pytest.mark.parametrize(
    "edited",
    [
        FIRST.replace("SCALE = 2", "SCALE = 2.0"),
        FIRST.replace("x / SCALE", "x * SCALE"),
        FIRST.replace('TABLE["a"] = 1', 'TABLE["a"] = 0'),
        FIRST.replace("from math", "from numpy"),
        FIRST + "\nSCALE = 3",
        FIRST + "\nSCALE += 1",
        FIRST + "\ndef half(x): return x",
        FIRST + "\n@register\ndef second(): pass",
        FIRST + "\nfound = register(0)",
        FIRST + "\ndef scale(k):\n    global SCALE\n    SCALE = k\ndone = scale(3)",
        FIRST + "\nimport patches",
        FIRST + "\nimport patches\nOLD = patches.configure(1)\ndef second(): return OLD",
        FIRST + "\nLAST = TABLE.pop('a')\ndef second(): return LAST",
        FIRST + "\nold = np.seterr(all='raise')",
        FIRST + "\nfrom patches import *",
        FIRST + "\nnp.seterr(all='raise')",
    ],
)
def test_edits_that_may_change_it(edited):
    assert hash_of(edited) != hash_of(FIRST)


def test_a_module_counts_and_so_does_all_of_a_file_that_looks_names_up():
    assert hash_of(FIRST, "LIMIT = 2") != hash_of(FIRST)
    looking = FIRST + "\ndef any_of(name): return globals()[name]()"
    edited = looking.replace("return 7", "return 8")
    assert hash_of(looking, name="any_of") != hash_of(edited, name="any_of")


@pytest.mark.slow
def test_an_appended_function_costs_only_what_is_new(client, computed):
    first = 'methods.first = { test = "mine.py:first", margin = 1 }'
    write_files(".", {"mine.py": FIRST, "helper.py": "LIMIT = 1", "job.toml": job_text(first, 50)})
    run_study("job.toml", client=client, output="job.nc")
    second = "\nimport random\ndef second(patients, **_): return {'p_value': random.random()}"
    both = job_text(f"{first}\n{first.replace('first', 'second')}", 50)
    write_files(".", {"mine.py": FIRST + second, "job.toml": both})
    computed.clear()
    assert (run_study("job.toml", client=client, output="job.nc").completed == 50).all()
    assert sum(computed) == CHECKED + TRIED + 50


AT_ONCE = "import utils\ndef f(p, **_): return {'p_value': utils.P}"
LATE = "def f(p, **_):\n    from utils import P\n    return {'p_value': P}"
BY_PATH = f"import sys, os\nsys.path.insert(0, os.path.dirname(__file__) + '/lib')\n{AT_ONCE}"


@pytest.mark.parametrize(
    ("method", "module"),
    [
        (AT_ONCE, "utils.py"),
        (LATE, "utils.py"),
        (LATE, "utils/__init__.py"),
        (BY_PATH, "lib/utils.py"),
    ],
)
def test_each_folder_gets_its_own_utils(method, module):
    tables = "\n".join(f'methods.{k} = {{ test = "{k}/m.py:f", margin = 1 }}' for k in "ab")
    files = {"a/m.py": method, "b/m.py": method, f"a/{module}": "P = 0.1", f"b/{module}": "P = 0.2"}
    write_files(".", files | {"job.toml": job_text(tables)})
    for _ in range(2):
        answers = in_this_process("job.toml")
        assert [set(answers[name].p_value) for name in "ab"] == [{0.1}, {0.2}]
    assert "utils" not in sys.modules
    assert len({keys.test for keys in Study.load("job.toml").methods.values()}) == 2


PACKAGE = {
    "tools/__init__.py": "",
    "tools/inner/limits.py": "P = 0.3",
    "tools/tests.py": "from .inner import limits\ndef f(p, **_): return {'p_value': limits.P}",
    "top.py": "from tools.tests import f",
    "methods/deep.py": "import tools.tests\nf = tools.tests.f",
}


@pytest.mark.parametrize(
    "test", ["tools.tests:f", "tools/tests.py:f", "top.py:f", "methods/deep.py:f"]
)
def test_a_package_beside_the_job_travels_and_counts(test):
    job = job_text(f'methods.m = {{ test = "{test}", margin = 1 }}')
    write_files("study", PACKAGE | {"job.toml": job})
    study = Study.load("study/job.toml")
    write_files("study", {"tools/inner/limits.py": "P = 0.4"})
    assert Study.load("study/job.toml") != study
    shutil.rmtree("study")
    assert set(in_this_process(study)["m"].p_value) == {0.3}


@pytest.mark.parametrize("place", ["study", "site-packages"])
def test_functions_of_one_name_in_one_package_stay_apart(place, monkeypatch):
    modules = {f"twins/{k}.py": f"def f(p, **_): return {{'p_value': 0.{ord(k)}}}" for k in "ab"}
    write_files(place, modules | {"twins/__init__.py": "from . import a, b"})
    monkeypatch.syspath_prepend(Path("site-packages").absolute())
    tables = "\n".join(f'methods.{k} = {{ test = "twins.{k}:f", margin = 1 }}' for k in "ab")
    write_files("study", {"job.toml": job_text(tables)})
    result = build_graph("study/job.toml").compute(scheduler="synchronous")
    assert result.p_value.squeeze().max("replicate").values.tolist() == [0.97, 0.98]


@pytest.mark.parametrize("use", ['query("x > @SCALE")', 'fit("y ~ half(x)")'])
def test_a_name_in_a_query_or_a_formula_counts(use):
    text = FIRST + f"\ndef second(patients): return patients.{use}"
    edited = text.replace("SCALE = 2", "SCALE = 3")
    assert hash_of(text, name="second") != hash_of(edited, name="second")


@pytest.mark.parametrize("importer", ["importlib.import_module", "__import__"])
def test_a_module_that_is_imported_by_a_call_travels_and_counts(importer):
    text = f"import importlib\ndef first(patients, **_): return {importer}('helper').ANSWER"
    assert hash_of(text, "ANSWER = {}") != hash_of(text, "ANSWER = {'p_value': 0.25}")
    Path("job.toml").write_text(job_text('methods.a = { test = "mine.py:first", margin = 0.1 }'))
    assert set(in_this_process("job.toml")["a"].p_value) == {0.25}


def test_a_module_whose_name_is_made_up_counts():
    by_name = "from importlib import import_module\ndef f(): return import_module('tools.' + 'x')"
    hashes = set()
    for text in ("P = 1", "P = 2"):
        write_files(".", {"tools/a.py": by_name, "tools/x.py": text})
        hashes.add(Code.of("tools.a:f").content_hash)
    assert len(hashes) == 2


def test_one_files_settings_do_not_reach_another():
    raises = "float(np.geterr()['over'] == 'raise')"
    test = f"def f(p, **_): return dict(p_value={raises}, at=len(getcwd()))"
    plain = f"import numpy as np\nfrom os import chdir, getcwd\n{test}\n"
    tables = "\n".join(f'methods.{k} = {{ test = "{k}.py:f", margin = 1 }}' for k in "ab")
    strict = f"{plain}np.seterr(all='raise')\nchdir('/')"
    write_files(".", {"a.py": strict, "b.py": plain, "job.toml": job_text(tables, 1)})
    for _ in range(2):
        a, b = in_this_process("job.toml").values()
        assert (a.p_value, a.numbers["at"]) == (1, 1)
        assert (b.p_value, b.numbers["at"]) == (0, len(os.getcwd()))


READER = """
    import subprocess
    from pathlib import Path

    def read(patients, **_):
        beside = float(Path(__file__).with_name("p.txt").read_text())
        script = float(subprocess.check_output(["./scripts/p.sh"]))
        return {"p_value": float(open("../data/p.txt").read()), "beside": beside, "script": script}
"""


@pytest.fixture
def reading_job():
    tables = """
        files = ["p.txt", "../data/p.txt"]
        methods.read = { test = "mine.py:read", margin = 1, files = ["scripts"] }
    """
    files = {
        "mine.py": READER,
        "p.txt": "0.2",
        "../data/p.txt": "0.1",
        "job.toml": job_text(tables),
    }
    write_files("all/study", files | {"scripts/p.sh": "#!/bin/sh\necho 0.3"})
    os.chmod("all/study/scripts/p.sh", 0o755)
    return "all/study/job.toml"


@pytest.mark.slow
def test_files_travel_to_workers_that_cannot_see_them(reading_job, client):
    study = Study.load(reading_job)
    shutil.rmtree("all")
    result = run_study(study, client=client)
    assert [np.unique(result[n]).item() for n in ("p_value", "beside", "script")] == [0.1, 0.2, 0.3]
    job = json.loads(result.attrs["job"])
    assert job["methods"]["read"]["files"] == ["p.txt", "../data/p.txt", "scripts"]


@pytest.mark.slow
def test_an_edited_file_never_mixes(reading_job, cli, joined):
    cli("run", reading_job, *joined)
    write_files("all/study", {"scripts/p.sh": "#!/bin/sh\necho 0.9"})
    err = cli("run", reading_job, "--replicates", 20, *joined, code=2).err
    assert "has been edited since. --recompute read discards" in err
    cli("run", reading_job, "--replicates", 20, "--recompute", "read", *joined)
    assert np.unique(open_result("job.nc").script).tolist() == [0.9]


def test_a_large_file_stays_and_must_not_change(reading_job, monkeypatch):
    monkeypatch.setattr(_files, "LARGEST_TRAVELLING", 5)
    Path("all/data/p.txt").write_text("0.1000")
    study = Study.load(reading_job)
    assert set(in_this_process(study)["read"].p_value) == {0.1}
    Path("all/data/p.txt").write_text("0.7000")
    with pytest.raises(InputError, match=r"p\.txt has changed since the job was read"):
        in_this_process(study)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('files = ["absent.csv"]\nmethods.m = { test = "math:exp", margin = 1 }', "Cannot read"),
        ('files = ["."]\nmethods.m = { test = "math:exp", margin = 1 }', "holds the job"),
        ('files = [1]\nmethods.m = { test = "math:exp", margin = 1 }', "a list of names"),
        ('time_limit = 0\nmethods.m = { test = "math:exp", margin = 1 }', "greater than 0"),
        ("time_limit = 5\nmethods.tost = { margin = 0.1 }", "time_limit is for a test or a gen"),
        ('methods.tost = { margin = 0.1, files = ["job.toml"] }', "files is for a test of your"),
    ],
)
def test_refusals(tables, message):
    Path("job.toml").write_text(job_text(tables))
    with pytest.raises(InputError, match=message):
        Study.load("job.toml")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "files", "pointed_out"),
    [
        ("shared", [], "far/shared.py"),
        ("shared", ["../far/shared.py"], None),
        ("folder.inner", [], "far/folder"),
        ("package.inner", ["../far/package/__init__.py"], "far/package"),
        ("package.inner", ["../far/package"], None),
    ],
)
def test_a_module_from_elsewhere_is_pointed_out_until_it_is_named(
    module, files, pointed_out, cli, joined
):
    reaching = f"""
        import sys
        from pathlib import Path
        sys.path.insert(0, str(Path(__file__).parent / "../far"))
        from {module} import P
        def f(patients, **_): return dict(p_value=P)
    """
    job = job_text(f'methods.a = {{ test = "mine.py:f", margin = 1, files = {files} }}', 2)
    far = ["shared.py", "folder/inner.py", "package/__init__.py", "package/inner.py"]
    write_files("job", {"mine.py": reaching, "job.toml": job})
    write_files("far", dict.fromkeys(far, "P = 0.5"))
    err = cli("run", "job/job.toml", *joined).err
    expected = [str(Path(pointed_out).resolve())] if pointed_out else []
    assert re.findall("imports (.*), which is neither installed", err) == expected


@pytest.mark.slow
def test_a_file_may_set_up_its_process_and_leave_a_breakpoint_in(cli, joined, monkeypatch):
    once = """
        import multiprocessing, os, tempfile
        multiprocessing.set_start_method("spawn")
        os.chdir(os.path.dirname(__file__))
        def f(patients, **_):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
            breakpoint()
            return {"p_value": 0.5}
    """
    monkeypatch.setenv("PYTHONBREAKPOINT", "0")
    job = job_text('methods.a = { test = "mine.py:f", margin = 1 }', 2)
    write_files(".", {"mine.py": once, "job.toml": job})
    cli("run", "job.toml", *joined)
    assert open_result("job.nc").completed.item() == 2
