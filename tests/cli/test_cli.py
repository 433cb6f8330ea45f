"""`fastclear run`, and how every command starts and ends."""

import json
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import wraps
from pathlib import Path
from types import SimpleNamespace

import pytest
from run_cases import FASTCLEAR, contents, posix_only, python

import fastclear as fc
from fastclear import cli
from fastclear.sampling import progress

SCENARIO = str(Path(__file__).parents[1] / "fixtures" / "format1" / "scenario" / "scenario.toml")
COMMANDS = [name.replace("_", "-") for name in cli._COMMANDS]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a line in an empty folder, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            cli.main([SCENARIO if word == "SCENARIO" else word for word in line.split()])
        return stop.value.code, *capsys.readouterr()

    return run


def as_json(output):
    return json.loads(output, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {"paths": 1_000_000, "seed": 1}),
        ("--paths 1", {"paths": 1}),
        ("--paths 3e4 --seed 5 --threads 3", {"paths": 30_000, "seed": 5}),
        ("--paths 9_000 --sampling importance", {"paths": 9000, "sampling": "importance"}),
        ("--precision 0.2", {"precision": 0.2}),
        ("--paths 30000 --tail-confidence 0.9999", {"paths": 30_000, "tail_confidence": 0.9999}),
        (
            "--paths 999 --exposures --peak-confidence 0.9",
            {"paths": 999, "exposures": True, "peak_confidence": 0.9},
        ),
    ],
)
def test_json_holds_the_librarys_result(command, flags, options):
    code, output, _ = command(f"run SCENARIO --json {flags}")
    expected = fc.simulate(SCENARIO, **options).to_dict()
    assert code == 0
    assert as_json(output) | {"seconds": 0} == expected | {"seconds": 0}
    assert not os.listdir()


@pytest.mark.parametrize("asked", [False, True])
def test_the_key_exposures_is_always_the_option(command, asked):
    run = as_json(command(f"run SCENARIO --paths 99 --json {'--exposures' * asked}")[1])
    assert run["exposures"] is asked
    assert ("member_exposures" in run) is asked


def test_only_an_unsaved_run_says_how_to_keep_it(command):
    assert "--out" in command("run SCENARIO --paths 99")[1].split()
    assert "--out" not in command("run SCENARIO --paths 99 --out run")[1].split()


def test_a_report_is_not_written_under_another_formats_name(command):
    command("run SCENARIO --paths 99 --out run")
    code, _, errors = command("report run --out summary.PDF")
    assert code == 2
    assert ".html" in errors
    assert os.listdir() == ["run"]


def test_a_run_is_printed_saved_kept_and_extended(command):
    code, output, _ = command("run dealers --paths 5000 --out new/run")
    assert code == 0
    assert {"single_ccp", "Birch", "5,000"} <= set(output.split())
    before = contents("new")
    code, output, errors = command("run dealers --paths 5000 --out new/run")
    assert (code, output) == (2, "")
    assert "new/run exists" in errors
    assert "--resume" in errors
    assert contents("new") == before
    assert as_json(command("run --paths 6000 --out new/run --resume --json")[1])["paths"] == 6000
    assert fc.read("new/run").tables == fc.simulate("dealers", 6000).tables


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --out run", "scenario: is missing"),
        ("run --out run --resume", "holds no run to resume"),
        ("run dealer --out run", "dealers"),
        ("run nowhere.toml --out run", "nowhere.toml"),
        ("run dealers --resume", "--out"),
        ("run dealers --out run --paths 0", "paths"),
        ("run dealers --out run --paths 1.5", "paths"),
        ("run dealers --out run --paths nan", "paths"),
        ("run dealers --out run --paths 1e30", "paths"),
        ("run dealers --out run --paths many", "--paths"),
        ("run dealers --out run --seed -1", "seed"),
        ("run dealers --out run --threads 0", "threads"),
        ("run dealers --out run --precision 5", "precision"),
        ("run dealers --out run --sampling smart", "importance"),
        ("run dealers --out run --path 5", "--paths"),
        (f"run dealers --out run --seed {2**64}", f"less than {2**64},"),
        ("run dealers --out run --peak-confidence 0.9", "Add --exposures"),
        ("run . --out run", "this folder has no scenario.toml"),
        ("explain SCENARIO", "is not a run: it is a file"),
    ],
)
def test_bad_input_exits_with_2_and_touches_nothing(command, line, words):
    code, output, errors = command(f"{line} --json")
    assert (code, output) == (2, "")
    assert words in errors
    assert not os.listdir()


def test_help_lists_every_command_and_each_has_its_own(command):
    listed = re.findall(r"^  ([a-z-]+)  ", command("--help")[1].split("exit.")[1], re.M)
    assert listed == COMMANDS
    for name in COMMANDS:
        assert command(f"{name} --help")[0] == 0
    assert command("--version")[:2] == (0, f"fastclear {fc.__version__}\n")


def imports_of(*arguments):
    done = python("-X", "importtime", *arguments)
    return set(re.findall(r"\| +(\w+)$", done.stderr, re.M)), done


@pytest.mark.parametrize(
    "arguments", [("-c", "import fastclear"), ("-m", "fastclear", "run", "--help")]
)
def test_importing_and_help_load_no_compiler(arguments):
    imported, _ = imports_of(*arguments)
    assert "fastclear" in imported
    assert not imported & {"numba", "llvmlite", "numpy", "scipy", "pyarrow"}


def test_a_later_run_compiles_nothing_and_loads_only_what_it_needs(tmp_path):
    fc.simulate("dealers", 50_000, threads=1)
    line = "-m fastclear run dealers --paths 50000 --threads 1 --json --out"
    imported, done = imports_of(*line.split(), tmp_path)
    assert as_json(done.stdout)["complete"]
    assert "Compiling" not in done.stderr
    assert "numba" in imported
    assert not imported & {"matplotlib", "distributed", "polars"}
    assert "pandas.core" not in done.stderr


@pytest.mark.parametrize("flag", ["--report page.html", "--out tables", "--json"])
def test_compare_finds_tails_only_where_they_are_seen(command, monkeypatch, flag):
    asked = []

    @wraps(fc.compare)
    def spy(scenario, tails, **_):
        asked.append(tails)
        raise fc.InputError("Enough.")

    monkeypatch.setattr(fc, "compare", spy)
    for flags in ("", flag, "--member Topaz"):
        command(f"compare banks {flags}")
    assert asked == [False, True, True]


def test_the_screen_of_compare_is_the_same_without_tails(command):
    whole = fc.compare("banks", precision=0.05, networks=1)
    assert whole.members["loss_var"].null_count == 0
    assert command("compare banks --precision 0.05 --networks 1")[:2] == (0, f"{whole}\n")


@posix_only
def test_a_terminal_gets_a_progress_bar_and_the_output_stays_clean():
    ours, theirs = os.openpty()
    with subprocess.Popen(
        [*FASTCLEAR, "run", SCENARIO, "--paths", "123456", "--threads", "1", "--json"],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env={k: v for k, v in os.environ.items() if not k.startswith("TTY_")} | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        with ThreadPoolExecutor(1) as pool:
            output, shown = pool.submit(process.stdout.read), b""
            # Linux ends a terminal with an error, where others end it with no bytes.
            with suppress(OSError):
                while more := os.read(ours, 4096):
                    shown += more
        os.close(ours)
    assert as_json(output.result())["paths"] == 123_456
    assert b"123,456 of 123,456 paths" in shown
    assert b"100%" in shown


def test_a_log_gets_a_line_now_and_then(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    now = 0
    with progress.progress_reports(True) as report:
        for now in range(1, 31):
            report(100 * now, 4400)
    assert capsys.readouterr() == ("", "1,100 of 4,400 paths (25%)\n2,200 of 4,400 paths (50%)\n")


def test_a_progress_function_counts_up_to_the_end_and_the_default_is_silence(capsys):
    seen = []
    fc.simulate(SCENARIO, 100_001, chunk_paths=1, progress=lambda *counts: seen.append(counts))
    assert len(seen) > 3
    assert seen == sorted(seen)
    assert seen[-1] == (100_001, 100_001)
    capsys.readouterr()
    fc.simulate(SCENARIO, 1000)
    assert capsys.readouterr() == ("", "")


@posix_only
def test_a_closed_pipe_ends_a_command_quietly():
    read, write = os.pipe()
    os.close(read)
    done = subprocess.run([*FASTCLEAR, "check", "dealers"], stdout=write, stderr=subprocess.PIPE)
    os.close(write)
    assert (done.returncode, done.stderr) == (141, b"")


def test_help_lists_each_command_under_its_question(command):
    code, output, _ = command("--help")
    assert code == 0
    adequacy = output.split("Is the default fund adequate?")[1].split("\n\n")[0]
    names = [line.split()[0] for line in adequacy.splitlines() if line[2:3].strip()]
    assert names == ["adequacy", "stress", "size-fund"]
    assert all(f"\n  {name} " in output for name in COMMANDS)
