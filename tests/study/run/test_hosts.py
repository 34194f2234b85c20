"""Users' functions that hang, crash, leak, print, warn and start processes. All of it is real."""

import csv
import io
import json
import os
import re
import shlex
import signal
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from equirisk import open_result
from equirisk.cluster import _deferred
from equirisk.custom._host import Host, HostEndedError
from equirisk.study.run import _in_driver

from support import (
    NO_WORKERS,
    ONLY_WORKERS,
    finish,
    in_this_process,
    is_gone,
    job_text,
    started,
    wait_for,
    write_files,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals"),
]

MINE = """
    import ctypes, multiprocessing, os, subprocess, time, warnings
    from pathlib import Path
    import numpy as np
    KEPT = []

    def hang():
        child = subprocess.Popen(["sleep", "600"])
        Path("hanging").write_text(f"{os.getpid()} {child.pid}")
        ctypes.PyDLL(None).sleep(600)  # which holds Python's lock

    def once():
        if not os.path.exists("once"):
            open("once", "w").close()
            os.kill(os.getpid(), 9)

    def interrupt():
        raise KeyboardInterrupt

    FAULTS = {"hang": hang, "abort": os.abort, "exit": lambda: os._exit(0), "once": once}
    FAULTS["interrupt"] = interrupt

    def luck(patients, *, rng, fault=None, above=1, **_):
        p_value = rng.random()
        if p_value > above:
            FAULTS[fault]()
        return {"p_value": p_value}

    def leak(patients, *, rng, **_):
        KEPT.append(np.ones(2_500_000))
        return {"p_value": rng.random(), "kept": len(KEPT)}

    def patients(n1, n2, *, rng):
        if rng.random() < 0.5:
            warnings.warn("<few> events")
        group = np.repeat([1, 2], [n1, n2])
        return {"time": rng.uniform(1, 99, n1 + n2), "event": np.ones(n1 + n2), "group": group}

    def noisy(patients, *, rng, **_):
        print("printed by Python")
        os.system("echo printed by a program")
        p_value = rng.random()
        for _ in range(2 if p_value < 0.3 else 0):
            np.log(np.zeros(1))
        return {"p_value": p_value}

    def square(x):
        return x * x

    def pooled(patients, *, start, **_):
        with multiprocessing.get_context(start).Pool(1) as pool:
            return {"p_value": pool.apply(square, [0.5])}
"""
REPLICATES = 30
WHERE = {"driver": NO_WORKERS, "workers": ONLY_WORKERS}


@pytest.fixture
def job(cli):
    """Write a job in which `luck` meets a fault on one replicate, and return that replicate."""

    def write(fault, more=""):
        plain = 'methods.plain = { test = "mine.py:luck", margin = 1 }'
        write_files(".", {"mine.py": MINE, "job.toml": job_text(plain, REPLICATES)})
        luck = in_this_process("job.toml")["plain"].p_value
        options = f'options = {{ fault = "{fault}", above = {np.sort(luck)[-2]} }}'
        faulty = f'methods.faulty = {{ test = "mine.py:luck", margin = 1, {options}{more} }}'
        Path("job.toml").write_text(job_text(f"{plain}\n{faulty}", REPLICATES))
        assert luck.argmax() > 0  # or it would be the trial
        return int(luck.argmax())

    return write


def hanging_processes():
    pids = wait_for(lambda: Path("hanging").exists() and Path("hanging").read_text().split())
    return [psutil.Process(int(pid)) for pid in pids]


def assert_only_failure(replicate, message):
    result = open_result("job.nc").squeeze()
    assert result.failed.values.tolist() == [0, 1]
    assert np.flatnonzero(result.error[1]).tolist() == [replicate]
    assert result.error_message.item() == message
    np.testing.assert_array_equal(*np.delete(result.p_value.values, replicate, axis=1))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("abort", "ended its process with the signal SIGABRT"),
        ("exit", "ended its process with exit code 0"),
        ("interrupt", "raised KeyboardInterrupt"),
    ],
)
def test_a_crash_is_recorded_against_its_replicate_and_method(cli, job, joined, fault, message):
    replicate = job(fault, ', on_error = "record"')
    assert "[1 failed]" in cli("run", "job.toml", *joined).out
    assert_only_failure(replicate, f"luck {message}")


def test_a_crash_is_reported_with_a_replay_that_survives_it(cli, job, joined):
    replicate = job("exit")
    err = cli("run", "job.toml", *joined, code=1).err
    assert re.search(f"Replicate {replicate} of .* ended its process with exit code 0", err)
    assert "memory" not in err
    out = cli(*shlex.split(re.search("To look at it: equirisk (.*)", err)[1])).out
    assert "failed: mine.py:luck ended its process" in out


def test_a_kill_from_outside_is_not_the_replicates_fault(cli, job, joined):
    job("once", ', on_error = "record"')
    cli("run", "job.toml", *joined)
    assert Path("once").exists()
    assert (open_result("job.nc").completed == REPLICATES).all()


def test_a_host_that_died_while_idle_holds_up_no_large_request():
    with closing(Host()) as host:
        os.kill(host.run(os.getpid), signal.SIGKILL)
        with pytest.raises(HostEndedError, match="SIGKILL"):
            host.run(len, bytes(10**6))
        assert host.run(len, bytes(10**6)) == 10**6


def test_a_breakpoint_in_a_replay_outlasts_the_time_limit(cli):
    stops = "def f(patients, **_):\n    breakpoint()\n    return {'p_value': 0.25}"
    method = 'methods.m = { test = "mine.py:f", margin = 1, time_limit = 0.5 }'
    write_files(".", {"mine.py": stops, "job.toml": job_text(method)})
    keyboard, terminal = os.openpty()
    with started("replay", "job.toml", "--replicate", 0, stdin=terminal) as process:
        assert any(line.startswith("-> ") for line in process.stderr)
        os.write(keyboard, b"import time; time.sleep(1)\ncontinue\n")
        assert "p = 0.25" in finish(process)[0]
    os.close(keyboard)
    os.close(terminal)


def test_prints_of_compiled_code_stay_out_of_an_analysis(cli):
    prints = "import ctypes\ndef f(p, **_): ctypes.CDLL(None).puts(b'by C'); return {'p_value': 1}"
    Path("mine.py").write_text(prints)
    data = "example --time days --event outcome --censored censored --group arm --tau 90".split()
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    options = "--margin", 1, "--method", "mine.py:f", "--json"
    with started("test", *data, *options, env=buffered) as process:
        out, err = finish(process)
    assert json.loads(out)["method"] == "mine.py:f"
    assert "by C" in err


def test_a_time_limit_ends_a_call_and_a_new_limit_tries_it_again(cli, job, joined):
    replicate = job("hang", ', on_error = "record", time_limit = 0.5')
    cli("run", "job.toml", *joined)
    assert_only_failure(replicate, "luck took longer than its time_limit of 0.5 s")
    for pid in map(int, Path("hanging").read_text().split()):
        wait_for(lambda pid=pid: not psutil.pid_exists(pid) or is_gone(psutil.Process(pid)), 10)

    assert "Reusing 60 of 60" in cli("run", "job.toml", *joined).err
    job("hang", ", time_limit = 0.7")
    Path("job.toml").write_text("time_limit = 0.5\n" + Path("job.toml").read_text())  # of `plain`
    err = cli("run", "job.toml", *joined, code=1).err
    assert "Reusing 59 of 60" in err
    assert re.search(f"Replicate {replicate} of .* time_limit of 0.7 s", err)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["driver", "workers", "joined"])
def test_without_a_limit_the_replicate_is_named_and_an_interrupt_ends_it(job, joined, where):
    replicate = job("hang")
    options = joined if where == "joined" else ()
    with started("run", "job.toml", *options, before=WHERE.get(where, "")) as process:
        named = f"still running after 10 s: luck on replicate {replicate} of scenario 'one'"
        assert any(named in line for line in process.stderr)
        left = [*hanging_processes(), *psutil.Process(process.pid).children(True)]
        os.killpg(process.pid, signal.SIGINT)
        assert "To resume" in finish(process, code=130, timeout=30)[1]
        wait_for(lambda: all(map(is_gone, left)), timeout=10)


@pytest.mark.parametrize("where", WHERE)
def test_a_stuck_call_does_not_outlive_a_driver_that_is_killed(job, where):
    job("hang")
    with started("run", "job.toml", "--workers", 1, before=WHERE[where]) as process:
        left = hanging_processes()
        os.killpg(process.pid, signal.SIGKILL)
        wait_for(lambda: all(map(is_gone, left)), timeout=10)


def test_a_leak_is_cured_by_starting_afresh(cli, client, joined, monkeypatch):
    (worker,) = client.cluster.workers.values()
    monkeypatch.setattr(worker.memory_manager, "memory_limit", 700_000_000)
    monkeypatch.setattr(worker.memory_manager, "memory_pause_fraction", False)  # of this process
    leak = 'methods.leak = { test = "mine.py:leak", margin = 1 }'
    write_files(".", {"mine.py": MINE, "job.toml": job_text(leak, 70)})
    cli("run", "job.toml", *joined)
    result = open_result("job.nc")
    assert result.completed == 70
    assert 1 < result.kept.max() < 50  # 20 MB each


@pytest.fixture
def in_the_driver(monkeypatch):
    monkeypatch.setattr(_in_driver, "CLUSTER_SECONDS", 1e9)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("abort", "ended its process with the signal SIGABRT"),
        ("hang", "took longer than its time_limit of 0.5 s"),
    ],
)
def test_the_drivers_host_is_watched_like_a_workers(cli, job, in_the_driver, fault, message):
    replicate = job(fault, ', on_error = "record", time_limit = 0.5')
    cli("run", "job.toml")
    assert_only_failure(replicate, f"luck {message}")


def test_the_drivers_host_has_a_workers_memory_and_one_thread(cli, in_the_driver, monkeypatch):
    monkeypatch.setattr(_deferred, "usable_memory", lambda: 4 * 700_000_000)
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    leak = 'methods.leak = { test = "mine.py:leak", margin = 1 }'
    one_thread = '    assert os.environ["OMP_NUM_THREADS"] == "1"\n'
    write_files(".", {"mine.py": MINE + one_thread, "job.toml": job_text(leak, 70)})
    children = set(psutil.Process().children())
    cli("run", "job.toml", "--workers", 4)
    result = open_result("job.nc")
    assert result.completed == 70
    assert 1 < result.kept.max() < 50  # 20 MB each
    assert set(psutil.Process().children()) <= children


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_method_may_start_a_process_pool(cli, start):
    pooled = f'methods.m = {{ test = "mine.py:pooled", margin = 1, options.start = "{start}" }}'
    write_files(".", {"mine.py": MINE, "job.toml": job_text(pooled, 2)})
    with started("run", "job.toml", "--workers", 1, before=ONLY_WORKERS) as process:
        finish(process)
    assert open_result("job.nc").p_value.values.ravel().tolist() == [0.25, 0.25]


@pytest.mark.parametrize("where", WHERE)
def test_warnings_are_counted_and_prints_stay_off_stdout(cli, joined, where):
    tables = 'methods.noisy = { test = "mine.py:noisy", margin = 1 }\nmethods.tost.margin = 0.3'
    job = job_text(tables, 30, 'generator = "mine.py:patients"')
    write_files(".", {"mine.py": MINE, "job.toml": job})
    with started(
        "run", "job.toml", "--replicates", 20, "--workers", 1, before=WHERE[where]
    ) as process:
        out, err = finish(process)
    assert out.startswith("Rejection rates")
    assert "printed" not in out
    assert {"printed by Python", "printed by a program"} <= set(err.splitlines())

    out = cli("run", "job.toml", *joined).out  # an extension keeps them
    result = open_result("job.nc").squeeze()
    Path("alone.toml").write_text(job.replace("mine.py:noisy", "mine.py:luck"))
    with pytest.warns(UserWarning, match="few") as caught:
        in_this_process("alone.toml")
    few, of_log = len(caught), int((result.p_value[0] < 0.3).sum())
    assert result.tests_with_warnings[1] == few
    assert re.search(rf"1 +patients: UserWarning: <few> events +{2 * few}\n", out)
    assert re.search(rf"2 +noisy: RuntimeWarning: divide by zero.* {of_log}\n", out)
    assert re.search(rf"noisy +{few} of no\. 1, {of_log} of no\. 2", out)
    rows = list(csv.DictReader(io.StringIO(cli("summary", "job.nc", "--format", "csv").out)))
    assert rows[1]["warning_text"] == f"{few} x patients: UserWarning: <few> events"
    cli("report", "job.nc")
    assert "UserWarning: &lt;few&gt; events" in Path("job.html").read_text()
