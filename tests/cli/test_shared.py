"""The shared flags, the two streams and the exit codes, on a command made for the purpose."""

import errno
import json
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

from hullreduce import InputError, RetryableError
from hullreduce.cli.shared import scan_flags


def invoke(body, *arguments):
    return CliRunner().invoke(click.command("try")(scan_flags(body)), arguments)


def given_to_body(*arguments):
    runs = []
    result = invoke(lambda run: runs.append(run), *arguments)
    assert result.exit_code == 0, result.stderr
    return runs[0]


def test_flags_become_keywords():
    flags = "--columns a,b --workers 3 --memory-limit 2GB --invalid-rows skip --missing-chunks fill --quiet"
    assert given_to_body(*flags.split(), "--scheduler-file", "s.json").options == {
        "columns": "a,b",
        "workers": 3,
        "memory_limit": 2_000_000_000,
        "invalid_rows": "skip",
        "missing_chunks": "fill",
        "client": Path("s.json"),
        "progress": False,
        "storage_options": None,
    }


def test_storage_options_are_json_where_they_can_be_but_a_secret_stays_text():
    entries = ["anon=False", "secret=123456", "block_size=5", 'client_kwargs={"region_name": "x"}', "profile=a=b"]
    run = given_to_body(*(f"--storage-option={entry}" for entry in entries))
    expected = {"anon": False, "secret": "123456", "block_size": 5, "client_kwargs": {"region_name": "x"}}
    assert run.storage_options == run.options["storage_options"] == expected | {"profile": "a=b"}
    assert "123456" not in repr(run)


@pytest.mark.parametrize(
    "flags",
    [
        "--workers 0",
        "--memory-limit much",
        "--memory-limit 0",
        "--invalid-rows drop",
        "--scheduler a --scheduler-file b",
        "--scheduler=",
        "--storage-option hunter2",
        "--quiet -v",
    ],
)
def test_bad_flags_exit_with_2(flags):
    result = invoke(lambda run: pytest.fail("the body ran"), *flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert flags.split()[0].rstrip("=") in result.stderr
    assert "hunter2" not in result.stderr


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (InputError("No such thing."), 2, "No such thing."),
        (RetryableError("Try later."), 3, "Try later."),
        (PermissionError(errno.EACCES, "Permission denied", "out.csv"), 2, "out.csv"),
        (OSError(errno.ENOSPC, "No space left on device"), 3, "Free some space"),
        (MemoryError(), 3, "--memory-limit"),
        (KeyboardInterrupt(), 3, "Ctrl-C"),
        (KeyError("odd"), 3, "Unexpected KeyError"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_failure_is_one_line_and_a_code(error, code, words):
    def fail(run):
        raise error

    result = invoke(fail, "--json", "--quiet")
    assert (result.exit_code, result.stdout) == (code, "")
    (line,) = result.stderr.splitlines()
    assert line.startswith("error: ") and words in line
    assert "Traceback" in invoke(fail, "-v").stderr


def test_sigterm_exits_with_3_and_the_handler_is_put_back():
    result = invoke(lambda run: os.kill(os.getpid(), signal.SIGTERM))
    assert (result.exit_code, "Stopped by SIGTERM" in result.stderr) == (3, True)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_credentials_are_hidden_even_in_a_traceback():
    def fail(run):
        raise KeyError(f"{run.storage_options['secret']} at s3://ann:{'pass' + 'word'}@bucket/key")

    stderr = invoke(fail, "-v", "--storage-option", "secret=hunter2").stderr
    assert "bucket/key" in stderr
    assert "hunter2" not in stderr and "password" not in stderr


def test_json_is_strict_and_alone_on_standard_output():
    def body(run):
        logging.getLogger("hullreduce").warning("mind this")
        run.finish({"a": np.array([[1.5, np.nan]]), "b": np.int64(2**60 + 1), "c": -np.inf, "d": np.True_}, "summary")

    result = invoke(body, "--json")
    parsed = json.loads(result.stdout, parse_constant=pytest.fail)
    assert parsed == {"a": [[1.5, None]], "b": 2**60 + 1, "c": None, "d": True}
    assert result.stderr == "warning: mind this\n"


@pytest.mark.parametrize(
    ("flags", "stdout", "shown"),
    [
        ([], "summary\n", ["info", "warning"]),
        (["--quiet"], "", []),
        (["-v"], "summary\n", ["debug", "info", "warning"]),
    ],
)
def test_levels(flags, stdout, shown):
    def body(run):
        for level in ("debug", "info", "warning"):
            getattr(logging.getLogger("hullreduce"), level)(level)
        run.finish({}, "summary")

    result = invoke(body, *flags)
    assert (result.stdout, [line.split()[-1] for line in result.stderr.splitlines()]) == (stdout, shown)


def test_a_name_cannot_steer_the_terminal():
    name = "é\x1b]0;title\x07\r\x9b\u202e\udcff"

    def body(run):
        run.finish({}, name)
        raise InputError(name)

    result = invoke(body)
    assert result.stdout == result.stderr.removeprefix("error: ") == "é\\x1b]0;title\\x07\\r\\x9b\\u202e\\udcff\n"


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from hullreduce.cli.main import main; main.main(['--help'], standalone_mode=False);"
        "print(*{'numba', 'dask', 'zarr', 'scipy'} & set(sys.modules), file=sys.stderr, end='')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "Exit codes" in result.stdout
    assert result.stderr == ""
