"""Output on a system whose code page lacks our symbols and the user's names."""

import io
import json
import os
import re
import subprocess
import sys

import pytest

from evoreserve.cli.main import COMMANDS, main
from tests.support.daemons import FEW, as_csv, diagonals

NAME = "Łódź 保険"


class Stream(io.BytesIO):
    def __init__(self, terminal):
        super().__init__()
        self.terminal = terminal

    def isatty(self):
        return self.terminal


def output(*arguments, terminal=False):
    """Standard output and standard error, both opened in Windows-1252."""
    streams = {name: io.TextIOWrapper(Stream(terminal), "cp1252") for name in ("stdout", "stderr")}
    with pytest.MonkeyPatch.context() as patch:
        for name, stream in streams.items():
            patch.setattr(sys, name, stream)
        with pytest.raises(SystemExit) as end:
            main(list(map(str, arguments)))
    for stream in streams.values():
        stream.flush()
    return end.value.code, *(stream.buffer.getvalue() for stream in streams.values())


@pytest.fixture
def claims(tmp_path):
    (path := tmp_path / "claims.csv").write_text(as_csv(diagonals(NAME, 4, [NAME])), "utf-8")
    return path


@pytest.mark.parametrize("terminal", [False, True])
def test_every_commands_help_prints(terminal):
    for name in COMMANDS:
        status, out, _ = output(name, "--help", terminal=terminal)
        assert (status, b"Usage:" in out) == (0, True), name


def test_redirected_tables_notes_and_errors_are_utf8(claims):
    status, out, notes = output("estimate", claims, *FEW)
    assert (status, NAME in out.decode(), NAME in notes.decode()) == (0, True, True)
    status, _, error = output("estimate", f"{NAME}.csv")
    assert (status, NAME in error.decode()) == (2, True)


def test_a_narrow_terminal_shows_what_it_can_of_a_name(claims):
    status, out, _ = output("estimate", claims, *FEW, terminal=True)
    assert status == 0
    assert re.search(r"(\?|\\u0141)ód(\?|\\u017a) .*, valued at", out.decode("cp1252"))


IN_ONE_PROCESS = """
import json, sys
from evoreserve.cli.main import main
from stream import logs
for arguments in json.loads(sys.argv[1]):
    main(arguments, standalone_mode=False)
for style in ("json", "text"):
    logs.configure(style)
    logs.log.warning("named", portfolio=json.loads(sys.argv[2]))
"""


def test_files_and_logs_are_utf8_whatever_the_locale(claims, tmp_path):
    commands = [
        ["replay", claims.name, "--store", "store", *FEW],
        ["report", "--store", "store", "--out", "report.html"],
        ["export", "--store", "store", "--out", "reserves.csv"],
    ]
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    done = subprocess.run(
        [sys.executable, "-c", IN_ONE_PROCESS, json.dumps(commands), json.dumps(NAME)],
        env=os.environ | ascii_only,
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    *_, as_json, as_text = done.stderr.decode().splitlines()
    assert (json.loads(as_json)["portfolio"], NAME in as_text) == (NAME, True)
    assert all(NAME in (tmp_path / name).read_text("utf-8") for name in ("report.html", "reserves.csv"))
