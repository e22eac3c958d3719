"""What only a real process shows: pipes, signals, full disks and terminals."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import JKN, RAKED, slow

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="relies on bash, /dev/full and terminals")
PROGRAM = f"{sys.executable} -m repweights"
LONG = "bootstrap sample_data/nis/sample.csv --weight numbers --replicates 3000 --seed 1 -q"


def shell(line):
    environment = {key: value for key, value in os.environ.items() if key != "REPWEIGHTS_DEBUG"}
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, env=environment)


@slow
def test_a_real_pipe_with_the_record_elsewhere(rw):
    done = shell(" | ".join(f"{PROGRAM} {part} --design d.json -q" for part in RAKED.split(" | ")))
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == rw(f"{RAKED} --design e.json").out


@slow
def test_a_closed_pipe_ends_quietly(rw):
    done = shell(f"{PROGRAM} {LONG} | head -c 10")
    assert (done.returncode, done.stderr) == (0, "")


@slow
def test_a_failure_upstream_stops_the_pipe(rw):
    done = shell(f"{PROGRAM} {JKN}x | {PROGRAM} trim --max 9 -o out.csv")
    assert done.returncode == 1 and "earlier command" in done.stderr and not rw.files()


@pytest.mark.parametrize("ending", ["csv", "dta", "parquet", "sav", "xpt"])
@slow
def test_a_write_that_fails_leaves_the_earlier_file_whole(rw, ending):
    rw.save(f"out.{ending}", "earlier")
    done = shell(f"ulimit -f 100; {PROGRAM} {JKN} -o out.{ending} --setup r")
    assert done.returncode == 1 and f"cannot write out.{ending}" in done.stderr
    assert rw.files() == {f"out.{ending}": b"earlier"}


@pytest.mark.parametrize("output", ["> /dev/full", "-o /dev/full"])
@slow
def test_a_full_device(rw, output):
    done = shell(f"{PROGRAM} {JKN} -q {output}")
    assert done.returncode == 1 and "No space" in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("interruption", ["SIGINT", "SIGTERM", "SIGHUP"])
@slow
def test_an_interrupted_run_leaves_nothing(rw, interruption):
    rw.save("out.csv.gz", "earlier")
    interruption = getattr(signal, interruption)
    process = subprocess.Popen(
        f"{PROGRAM} {LONG} -o out.csv.gz".split(),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(interruption, signal.SIG_DFL),
    )
    while process.poll() is None and not any(path.stat().st_size > 10**5 for path in Path().glob(".out*")):
        time.sleep(0.01)
    process.send_signal(interruption)
    assert "interrupted" in process.communicate()[1]
    assert (process.returncode, rw.files()) == (130, {"out.csv.gz": b"earlier"})


SIGNALLED = """import atexit, os, runpy, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(): signal.raise_signal(signal.SIGINT)
def as_another_error():
    try: interrupt()
    except KeyboardInterrupt: raise ImportError("could not start") from None
class Finalized:
    def __del__(self): interrupt()
def in_a_finalizer(): Finalized(); [time.sleep(0.01) for _ in range(500)]
def at_exit(): atexit.register(interrupt)
sys.addaudithook(lambda event, details: event == "import" and details[0] == "{module}" and {action}())
runpy.run_module("repweights", run_name="__main__")"""


@pytest.mark.parametrize(
    ("module", "action", "status"),
    [
        ("logging", "interrupt", -signal.SIGINT),
        ("click", "interrupt", -signal.SIGINT),
        ("numpy", "as_another_error", 130),
        ("numpy", "in_a_finalizer", 130),
        ("numpy", "at_exit", 0),
    ],
)
@slow
def test_a_signal_at_the_start_or_the_end_prints_no_traceback(rw, module, action, status):
    code = SIGNALLED.format(module=module, action=action)
    done = subprocess.run([sys.executable, "-c", code, *f"{JKN} -q -o out.csv".split()], capture_output=True, text=True)
    assert done.returncode == status
    assert done.stderr.strip() == ("Error: interrupted. No file was changed." if status == 130 else "")
    assert Path("out.csv").exists() == (status == 0)


@slow
def test_a_workbook_that_cannot_be_written_leaves_the_earlier_one(rw):
    rw.save("out.xlsx", "earlier")
    done = shell(f"ulimit -f 100; {PROGRAM} {JKN} -q -o out.xlsx")
    assert done.returncode == 1 and "cannot write out.xlsx" in done.stderr and len(done.stderr.splitlines()) == 1
    assert rw.files() == {"out.xlsx": b"earlier"}


def test_nohup_still_holds():
    code = (
        "from repweights.write.signals import *; stop_as_on_ctrl_c(); signal.raise_signal(signal.SIGHUP); print('on')"
    )
    assert shell(f'nohup {sys.executable} -c "{code}"').stdout == "on\n"


@pytest.mark.parametrize(
    "line", [f"{JKN} -q", "setup out.csv --for sudaan", "estimate out.csv --mean w --by psu,stratum", "-h"]
)
@slow
def test_unbuffered_output_that_is_cut_short_is_a_failure(rw, line):
    rw(f"{JKN} --groups 3 -o out.csv")
    rw.save("cut", "x" * 1000)
    done = shell(f"ulimit -f 1; PYTHONUNBUFFERED=1 {PROGRAM} {line} >> cut")
    assert done.returncode == 1 and "too large" in done.stderr


@slow
def test_so_it_is_in_the_python_api(rw):
    code = "import repweights as r; r.replicate('sample_data/sample.csv', r.JKn(weight='w', groups=3)).write('-')"
    size = len(shell(f'{sys.executable} -c "{code}"').stdout)
    done = shell(f'ulimit -f {(size - 500) // 1024}; {sys.executable} -u -c "{code}" > cut')
    assert done.returncode == 1 and "too large" in done.stderr


@pytest.mark.parametrize("blocking", [True, False])
@slow
def test_a_suspended_pipe_loses_nothing(rw, blocking):
    line = "bootstrap sample_data/sample.csv --weight w --replicates 900 --seed 1 -q"
    ours, theirs = os.pipe()
    os.set_blocking(theirs, blocking)
    process = subprocess.Popen(f"{PROGRAM} {line}".split(), stdout=theirs, env=os.environ | {"PYTHONUNBUFFERED": "1"})
    os.close(theirs)
    received = b""
    with open(ours, "rb") as pipe:
        while part := pipe.read(2**19):
            received += part
            time.sleep(0.02)  # for the pipe to fill again
            if process.poll() is None:
                process.send_signal(signal.SIGSTOP)
                time.sleep(0.02)
                process.send_signal(signal.SIGCONT)
    assert process.wait() == 0
    assert received == rw(line).out.encode()


@slow
def test_a_reader_that_leaves_costs_no_other_output(rw):
    done = shell(f"{PROGRAM} {LONG} --design d.json | head -c 10")
    assert done.returncode == 0 and list(rw.files()) == ["d.json"]
    done = shell(f"{PROGRAM} {JKN} -o out.csv 2>&1 | true")
    assert done.returncode == 0 and len(Path("out.csv").read_text().splitlines()) == 721


@slow
def test_a_reader_that_leaves_does_not_hide_a_fault(rw):
    rw.save("in.csv", {"w": 1, "r1": [0, 2], "r2": [None, 0]})
    done = shell(f"{PROGRAM} check in.csv --weight w --repweights r --method jk1 | true")
    assert done.returncode == 1 and "should not be used" in done.stderr


def on_a_terminal(arguments):
    ours, theirs = os.openpty()
    process = subprocess.Popen(
        arguments, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "40"}
    )
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as screen:
        try:
            while part := screen.read(4096):
                shown += part
        except OSError:
            pass
    assert process.wait() == 0, shown
    return shown.decode()


@slow
def test_a_terminal_gets_a_table_in_which_markup_stays_text(rw):
    rw.save("in.csv", {"w": 1, "d": "[bold]a[/x]\x1b[2J", "y": [123456.5, 123457.5]})
    rw("jkn in.csv --weight w -o out.csv")
    shown = on_a_terminal(f"{PROGRAM} estimate out.csv --mean y --by d".split())
    assert "[bold]a[/x]\\x1b[2J" in shown and "123,457" in shown and "\x1b[2J" not in shown


@pytest.mark.parametrize(
    ("line", "new"),
    [
        (f"{JKN} -q --design d.json", "repwt2"),
        ("run recipe.toml", "repwt2"),
        ("strata sample_data/sample.csv --strata stratum --psu psu --pairs", "varunit"),
        ("select sample_data/sample.csv --method srs --n 100", "fullwt"),
    ],
)
@slow
def test_a_terminal_gets_a_corner_of_the_sample_and_the_way_to_keep_it(rw, line, new):
    rw.save("recipe.toml", 'input = "sample_data/sample.csv"\n[replicates]\nmethod = "jkn"\nweight = "w"\n')
    shown = screen(on_a_terminal(f"{PROGRAM} {line}".split()))
    assert len(shown) < 2000 and new in shown and re.search(r"8 of \d+ rows.*not saved.*add -o", shown, re.S)
    assert ("--design" in line) == Path("d.json").exists()


@slow
def test_a_terminal_shows_numbers_whole_and_marks_cut_text(rw):
    ids = ["12345678901234567001", "12345678901234567002"]
    rw.save("in.csv", {"id": ids, "w": ["1.234567890123456e-05", "2"], "note": "a remark that goes on and on"})
    shown = screen(on_a_terminal(f"{PROGRAM} jkn in.csv --weight w".split()))
    assert all(value in shown for value in [*ids, "1.234567890123456e-05", "a remark that go...", "rounded"])


@slow
def test_long_work_shows_progress_on_a_terminal(rw):
    code = "from repweights.cli import main, progress; progress.PATIENCE = 0; main()"
    assert "writing" in on_a_terminal([sys.executable, "-c", code, *JKN.split(), "-o", "out.csv"])


def screen(shown):
    """What is left on a terminal, where a carriage return lets text overwrite its line."""
    lines = []
    for written in shown.split("\r\n"):
        line = ""
        for part in written.split("\r"):
            line = part + line[len(part) :]
        lines.append(line.rstrip())
    return "\n".join(lines)


@slow
def test_any_wait_shows_progress_and_leaves_no_trace(rw):
    rw.save("in.csv", {"w": [1, 2]})
    code = """import time
from repweights.cli import main, weighting
cook = weighting.hand_over
weighting.hand_over = lambda *arguments: (time.sleep(1.3), cook(*arguments))
main()"""
    shown = on_a_terminal([sys.executable, "-c", code, "jkn", "in.csv", "--weight", "w", "--stream", "csv"])
    assert re.search(r"jkn 0:0[1-9]", shown)
    piped = rw("jkn in.csv --weight w")
    assert screen(shown) == piped.err + piped.out


def test_help_needs_no_heavy_library():
    code = "import sys; from repweights.cli import execute; execute(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "polars", "pandas", "rich"} & set(loaded)


@slow
def test_a_table_loads_no_module_that_it_does_not_need_until_it_is_wanted(rw):
    rw(f"{JKN} -o in.parquet")
    code = (
        "import sys; from repweights.cli import execute; "
        "assert execute('table in.parquet --rows region -o out.csv'.split()) == 0; "
        "unused = ('pandas', 'pyarrow', 'rich', 'unittest', 'numpy.f2py.f2py2e', 'repweights.replicates.method'); "
        "print(*[name for name in unused if name in sys.modules]); "
        "from numpy.testing import assert_equal; assert_equal(1, 1)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []


@slow
def test_making_replicates_loads_no_library_that_it_does_not_need(rw):
    """Importing is most of a small job's time."""
    code = (
        "import sys; from repweights.cli import execute; "
        f"assert execute({JKN.split()} + ['-o', 'out.csv']) == 0; "
        "unused = ('scipy', 'pandas', 'pyarrow', 'rich', 'numpy.random', 'repweights.job.adjust'); "
        "print(*[name for name in unused if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
