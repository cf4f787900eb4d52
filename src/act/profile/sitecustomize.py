"""tickwarden's hook for tracemalloc. Python imports it at start-up because it is first on the path."""


def _tickwarden():
    import importlib.machinery
    import importlib.util
    import json
    import os
    import sys
    import sysconfig
    import threading
    import time
    import tracemalloc

    control = os.path.dirname(os.path.abspath(__file__))
    tracing = os.environ.get("TICKWARDEN_PROFILE_MODE") == "trace_profile"
    snapshots = os.environ.get("TICKWARDEN_PROFILE_SUMMARY_ONLY") != "1"
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")) + ("<",)

    def asked(word):
        return os.path.exists(os.path.join(control, word))

    def report():
        """Charges each live block to the innermost frame that is the program's own."""
        snapshot, sites = tracemalloc.take_snapshot(), {}
        for stack in snapshot.statistics("traceback"):
            frames = list(reversed(stack.traceback))
            if any(frame.filename == __file__ for frame in frames):
                continue
            own = (f for f in frames if not f.filename.startswith(libraries) and "-packages/" not in f.filename)
            frame = next(own, frames[0])
            sites[frame.filename, frame.lineno] = sites.get((frame.filename, frame.lineno), 0) + stack.size
        top = sorted(sites.items(), key=lambda site: -site[1])[:50]
        path = os.path.join(control, "sites-%d" % os.getpid())
        with open(path + ".new", "w") as file:
            for (name, line), size in top:
                print(json.dumps({"file": name, "line": line, "bytes": size}), file=file)
        os.replace(path + ".new", path + ".ndjson")
        return snapshot

    def artifact(ending):
        return os.path.join(control, os.pardir, "heap-%d%s" % (os.getpid(), ending))

    def keep(first, last):
        with open(artifact("-difference.txt"), "w") as file:
            for line in last.compare_to(first, "lineno")[:100]:
                print(line, file=file)
        if snapshots:
            first.dump(artifact("-first.tracemalloc"))
            last.dump(artifact(".tracemalloc"))

    def watch():
        # Tracing begins with the window, so all that is traced and alive at its end has grown in it.
        while not asked("begin"):
            time.sleep(0.05)
        tracemalloc.start(32 if tracing else 8)
        busy = os.path.join(control, "busy-%d" % os.getpid())
        open(busy, "w").close()
        pause, due = 2, time.monotonic() + 2
        # The first snapshot waits on disk, where it does not look like growth.
        first = os.path.join(control, "first-%d" % os.getpid())
        tracemalloc.take_snapshot().dump(first)
        while not asked("collect"):
            time.sleep(0.05)
            # Interim reports are what is left if the program dies first.
            if time.monotonic() > due:
                snapshot = report()
                if pause == 2:
                    snapshot.dump(first)
                del snapshot
                pause *= 2
                due = time.monotonic() + pause
        snapshot = report()
        tracemalloc.stop()
        own = [tracemalloc.Filter(False, __file__, all_frames=True)]
        keep(tracemalloc.Snapshot.load(first).filter_traces(own), snapshot.filter_traces(own))
        os.remove(busy)

    def start():
        threading.Thread(target=watch, name="tickwarden-profile", daemon=True).start()

    start()
    os.register_at_fork(after_in_child=start)

    # This file hides the installation's own sitecustomize, which must still run.
    elsewhere = [path for path in sys.path if os.path.abspath(path) != control]
    spec = importlib.machinery.PathFinder.find_spec("sitecustomize", elsewhere)
    if spec:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


_tickwarden()
