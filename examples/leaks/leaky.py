"""Keeps every upload for ever, and tells tickwarden what it is doing while it is profiled."""

import json
import os
import time

uploads = []


def note(operation):
    if path := os.environ.get("TICKWARDEN_PROFILE_OPERATIONS"):
        with open(path, "a") as file:
            print(json.dumps({"op": operation, "at": time.time()}), file=file)


def upload():
    uploads.append(json.loads('"%s"' % ("x" * 500_000)))  # the leak


def search():
    return len(b"x" * 100_000)


while True:
    operation = upload if time.time() % 1 < 0.5 else search
    operation()
    note(operation.__name__)
    time.sleep(0.04)
