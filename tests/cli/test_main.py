import json
import os
import subprocess
import sys

import click
import numpy as np
import pytest
from click.testing import CliRunner

from cohortsim.cli import COMMANDS, main, output
from cohortsim.cli.options import shared

NAMES = [name for group in COMMANDS.values() for name in group]


def python(*arguments, **keywords):
    return subprocess.run([sys.executable, *arguments], timeout=120, **keywords)


def test_help_for_every_command_imports_nothing_heavy():
    script = f"""
import sys
from cohortsim.cli import main
for name in [[], *([name] for name in {NAMES})]:
    main([*name, "--help"], standalone_mode=False)
    heavy = {{"numpy", "pandas", "pydantic", "mesa", "matplotlib"}} & set(sys.modules)
    assert not heavy, (name, heavy)
"""
    done = python("-c", script, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == len(NAMES) + 1


def test_a_misspelt_command_gets_a_suggestion():
    done = CliRunner().invoke(main, ["analyse"])
    assert done.exit_code == 2
    assert "Did you mean 'analyze'?" in done.stderr


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted."),
        (MemoryError(), 1, "ran out of memory"),
        (OSError(28, "No space left on device"), 1, "No space left"),
        (ZeroDivisionError("oops"), 1, "a fault in cohortsim (ZeroDivisionError: oops)"),
    ],
)
def test_whatever_goes_wrong_ends_in_one_line(monkeypatch, error, status, message):
    def fail():
        raise error

    monkeypatch.delenv("COHORTSIM_DEBUG", raising=False)
    monkeypatch.setattr("cohortsim.cli.scenarios.bundled", fail)
    done = CliRunner().invoke(main, ["scenarios"])
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (status, "", 1)
    assert message in done.stderr


def test_a_reader_that_hangs_up_gets_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    done = python("-m", "cohortsim", "scenarios", stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""


def test_a_console_that_lacks_a_character_gets_an_escape():
    script = (
        "import cohortsim.cli.scenarios as s, cohortsim.cli as c;"
        "s._listing = lambda entries: '\\u9e7f \\x1b[2J'; c.main(['scenarios'])"
    )
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert (
        python("-c", script, env=environment, capture_output=True).stdout.strip() == rb"\u9e7f [2J"
    )


def test_json_is_strict(capsys):
    output.print_json({"r": np.array([np.nan, 1.5]), "root": 1 - 2j, "n": np.int64(3), "t": np.inf})
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert printed == {"r": [None, 1.5], "root": [1, -2], "n": 3, "t": None}


def parsed(names, *arguments):
    command = click.command("example")(shared(*names.split())(lambda **options: options))
    return command.main(arguments, standalone_mode=False)


def test_shared_options_arrive_as_run_takes_them():
    given = (
        "--set",
        "k=1e-3",
        "--set",
        "c = 2 * k",
        "--vary",
        "k=-1:2",
        "--vary",
        "c",
        "--no-report",
    )
    assert parsed("set vary seed report", *given) == {
        "set": {"k": 0.001, "c": "2 * k"},
        "vary": {"k": (-1, 2), "c": None},
        "seed": None,
        "report": False,
    }
    assert parsed("report") == {"report": True}
    varied = parsed("vary_values", "--vary", "k=0:0.3:4", "--vary", "c=1,5")["vary"]
    assert varied == {"k": [0, 0.1, 0.2, 0.3], "c": [1, 5]}


@pytest.mark.parametrize("text", ["k=2:1", "k=1", "k=a:b", "k=0:inf", "k=", "k=0:1:2", "=0:1"])
def test_a_malformed_range_is_refused_with_an_example(text):
    with pytest.raises(click.BadParameter, match=r"as in k=0\.1:0\.5"):
        parsed("vary", "--vary", text)


def test_long_work_shows_a_bar_on_standard_error_only(capsys, monkeypatch):
    monkeypatch.setattr(output, "_LOG_INTERVAL", 0)
    with output.progress("Working") as progress:
        progress(0.5)
    printed = capsys.readouterr()
    assert "Working  50%" in printed.err and not printed.out
