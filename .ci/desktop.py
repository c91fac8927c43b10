"""Use the installed evoreserve as a desktop user would, with its output redirected and names in many scripts.

    python .ci/desktop.py

It runs on any system. `.ci/wine` runs it on Windows Python. The exit status is 1 at the first fault.
"""

import csv
import json
import locale
import platform
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

from evoreserve.cli.main import COMMANDS

NAME = "Łódź 保険"
PROGRAM = [sys.executable, "-m", "evoreserve"]
FEW = ["--particles", "32", "--scenarios", "64", "--threads", "1"]


def run(*arguments: object) -> str:
    done = subprocess.run([*PROGRAM, *map(str, arguments)], input=b"", capture_output=True)
    if done.returncode:
        sys.exit(f"{arguments[0]} ended with {done.returncode}:\n{done.stderr.decode(errors='replace')!a}")
    return done.stdout.decode()


def check(claim: str, holds: bool) -> None:
    print("ok    " if holds else "FAILED", claim, flush=True)
    if not holds:
        sys.exit(1)


def total(lines: str) -> dict[str, object]:
    return json.loads(lines.splitlines()[-1])["total"]


def write_claims(path: Path) -> None:
    """The Ontario triangles, under a name that no Windows code page can hold."""
    head, *rows = csv.reader((files("evoreserve") / "data" / "ontario.csv").read_text("utf-8").splitlines())
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([["portfolio", *head], *([NAME, *row] for row in rows)])


def through_the_inbox(claims: Path, store: Path, inbox: Path) -> None:
    """The daemon is killed at the end, which must lose nothing."""
    inbox.mkdir()
    (inbox / "bad.json").write_text("{", "utf-8")
    (inbox / claims.name).write_bytes(claims.read_bytes())
    arguments = ["serve", "--store", store, "--inbox", inbox, "--settle", "0.1", "--horizon", "10", *FEW]
    ends = inbox / "done" / claims.name, inbox / "rejected" / "bad.json"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    daemon, deadline = subprocess.Popen([*PROGRAM, *map(str, arguments)], **pipes), time.monotonic() + 600
    while daemon.poll() is None and time.monotonic() < deadline and not all(map(Path.exists, ends)):
        time.sleep(0.2)
    daemon.kill()
    log = daemon.communicate()[1].decode()
    if not (sorted_out := all(map(Path.exists, ends))):
        print(ascii(log))
    check("the inbox takes a table and rejects a bad file", sorted_out)
    check("the log names the portfolio", json.dumps(NAME) in log)


def main(folder: Path) -> None:
    print(platform.platform(), "Python", platform.python_version(), locale.getencoding(), flush=True)
    claims, store, report = (folder / f"{NAME}{end}" for end in (".csv", " store", ".html"))
    write_claims(claims)
    check("--help of every command", all("Usage:" in run(name, "--help") for name in COMMANDS))
    check("estimate prints its table", NAME in run("estimate", claims, *FEW))
    expected = total(run("estimate", claims, "--json", *FEW))
    replayed = run("replay", claims, "--store", store, "--json", *FEW)
    check("replay ends at the reserve of estimate", total(replayed) == expected)
    check("a second replay finds nothing new", run("replay", claims, "--store", store, "--json", *FEW) == "")
    check(
        "show gives the published results", run("show", "--store", store, "--history", "--json") == replayed
    )
    check("verify finds the store sound", "is sound" in run("verify", "--store", store))
    for _ in range(2):  # The second replaces the first.
        run("report", "--store", store, "--out", report)
    check("report writes its page", NAME in report.read_text("utf-8"))
    run("export", "--store", store, "--out", folder / "reserves.csv")
    check("export writes its table", NAME in (folder / "reserves.csv").read_text("utf-8-sig"))
    through_the_inbox(claims, folder / "served", folder / "inbox")
    served = run("show", "--store", folder / "served", "--json")
    check("the killed daemon's store has the reserve of estimate", total(served) == expected)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
