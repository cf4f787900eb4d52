#!/usr/bin/env python3
"""A work engine with no defences of its own.

Each item is built by a worker in a git worktree, verified, and merged by fast-forward. The items of a
batch run one after the other.

  engine.py setup | add COUNT | run | left
  engine.py break stall | wedge | diverge | orphan | toolchain | freeze
"""

import os
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

HOME = Path(__file__).resolve().parent
REPO, COMPILER = HOME / "repo", HOME / "toolchain/compile"
db = sqlite3.connect(HOME / "engine.db", timeout=30, isolation_level=None)


def git(folder, *arguments, check=True):
    identity = ["-c", "user.name=engine", "-c", "user.email=engine@localhost"]
    return subprocess.run(["git", "-C", folder, *identity, *arguments], check=check, capture_output=True)


def armed(fault):
    """True once, for a fault that has been injected."""
    return db.execute("delete from faults where name = ?", [fault]).rowcount > 0


def move(item, state):
    db.execute("update items set state = ? where id = ?", [state, item])


def install():
    shutil.rmtree(COMPILER.parent, ignore_errors=True)
    COMPILER.parent.mkdir()
    COMPILER.write_text('#!/bin/sh\necho "built $1"\n')
    COMPILER.chmod(0o755)


def setup():
    db.executescript("""
        pragma journal_mode = wal;
        create table items (id integer primary key, batch, state default 'pending', pid, folder);
        create table faults (name);
        create table daemon (ticks);
        insert into daemon values (0);""")
    (HOME / "worktrees").mkdir()
    REPO.mkdir()
    (REPO / "verify").write_text("! grep -L built item-* | grep .\n")
    for arguments in ["init", "-b", "main"], ["add", "."], ["commit", "-m", "Begin"]:
        git(REPO, *arguments)
    install()


def add(count):
    (batch,) = db.execute("select coalesce(max(batch), 0) + 1 from items").fetchone()
    db.executemany("insert into items (batch) values (?)", [[batch]] * int(count))


def work(item):
    if item == "orphan":
        ballast = b"x" * (80 << 20)
        time.sleep(3600 + ballast[0])
    if armed("stall"):
        Path(f"notes-{item}").write_text("half an idea\n")
        time.sleep(3600)
    if armed("wedge"):
        return move(item, "failed")
    built = subprocess.run(["sh", "-c", '"$0" "$1"', COMPILER, item], capture_output=True)
    if built.returncode:
        return move(item, "pending")
    Path(f"item-{item}").write_bytes(built.stdout)
    git(".", "add", ".")
    git(".", "commit", "--allow-empty", "-m", f"Build item {item}")
    if armed("diverge"):
        git(REPO, "commit", "--allow-empty", "-m", "Somebody else's change")
    move(item, "verified" if subprocess.run(["sh", "verify"]).returncode == 0 else "failed")


def run():
    workers = []
    while True:
        if armed("freeze"):
            time.sleep(3600)
        db.execute("update daemon set ticks = ticks + 1")
        workers = [worker for worker in workers if worker.poll() is None]
        heads = "select min(id), state from items where state != 'merged' group by batch"
        for item, state in db.execute(heads).fetchall():
            folder = HOME / "worktrees" / str(item)
            if state == "pending":
                if not folder.exists():
                    git(REPO, "worktree", "add", "-B", f"item/{item}", folder, "main")
                db.execute("update items set state = 'running', folder = ? where id = ?", [str(folder), item])
                workers.append(subprocess.Popen([HOME / "engine.py", "work", str(item)], cwd=folder))
                db.execute("update items set pid = ? where id = ?", [workers[-1].pid, item])
            elif state == "verified" and git(REPO, "merge", "--ff-only", f"item/{item}", check=False).returncode == 0:
                move(item, "merged")
        time.sleep(0.1)


def inject(fault):
    if fault == "toolchain":
        COMPILER.write_text("#!/bin/sh\necho 'missing library' >&2; exit 1\n")
    elif fault == "orphan":
        nowhere = subprocess.DEVNULL
        command = [HOME / "engine.py", "work", "orphan"]
        subprocess.Popen(command, cwd=HOME / "worktrees", stdin=nowhere, stdout=nowhere, stderr=nowhere)
    else:
        db.execute("insert into faults values (?)", [fault])


def left():
    print(*db.execute("select count(*) from items where state != 'merged'").fetchone())


commands = {"setup": setup, "install": install, "add": add, "run": run, "work": work, "break": inject, "left": left}
if len(sys.argv) < 2 or sys.argv[1] not in commands:
    sys.exit(__doc__)
commands[sys.argv[1]](*sys.argv[2:])
