// tickwarden's hook for Node's sampling heap profiler, loaded through NODE_OPTIONS.
// `--heap-prof` would write nothing when the program is stopped by a signal.
"use strict";
if (require("node:worker_threads").isMainThread) {
  const fs = require("node:fs");
  const path = require("node:path");
  const file = (name) => path.join(__dirname, name);
  const tracing = process.env.TICKWARDEN_PROFILE_MODE === "trace_profile";
  const artifacts = process.env.TICKWARDEN_PROFILE_SUMMARY_ONLY !== "1";
  const busy = file(`busy-${process.pid}`);
  let session, due;
  let pause = 2000;

  // On the program's own thread, the inspector answers at once.
  const call = (method, parameters) => {
    let answer;
    session.post(`HeapProfiler.${method}`, parameters, (_error, result) => (answer = result));
    return answer;
  };

  // Charges each live sample to the innermost frame that is the program's own.
  const report = () => {
    const { profile } = call("getSamplingProfile");
    const sites = new Map();
    const pending = [[profile.head, null]];
    while (pending.length) {
      const [node, outer] = pending.pop();
      const { url } = node.callFrame;
      if (url.endsWith(path.basename(__filename))) continue;
      const own = url && !url.startsWith("node:") && (!url.includes("/node_modules/") || !outer);
      const frame = own ? node.callFrame : outer;
      if (frame && node.selfSize) {
        const name = frame.url.startsWith("file:") ? require("node:url").fileURLToPath(frame.url) : frame.url;
        const key = JSON.stringify({ file: name, line: frame.lineNumber + 1, function: frame.functionName || null });
        sites.set(key, (sites.get(key) ?? 0) + node.selfSize);
      }
      for (const child of node.children) pending.push([child, frame]);
    }
    const top = [...sites].sort((a, b) => b[1] - a[1]).slice(0, 50);
    const lines = top.map(([key, bytes]) => `${JSON.stringify({ ...JSON.parse(key), bytes })}\n`);
    fs.writeFileSync(file(`sites-${process.pid}.new`), lines.join(""));
    fs.renameSync(file(`sites-${process.pid}.new`), file(`sites-${process.pid}.ndjson`));
    return profile;
  };

  const step = () => {
    if (!session) {
      if (!fs.existsSync(file("begin"))) return;
      session = new (require("node:inspector").Session)();
      session.connect();
      call("startSampling", { samplingInterval: tracing ? 4096 : 32768 });
      fs.writeFileSync(busy, "");
      due = Date.now() + pause;
    } else if (fs.existsSync(file("collect"))) {
      clearInterval(timer);
      const profile = report();
      call("stopSampling");
      if (artifacts) fs.writeFileSync(file(`../heap-${process.pid}.heapprofile`), JSON.stringify(profile));
      if (artifacts && tracing) require("node:v8").writeHeapSnapshot(file(`../heap-${process.pid}.heapsnapshot`));
      fs.rmSync(busy);
    } else if (Date.now() > due) {
      // Interim reports are what is left if the program dies first.
      report();
      due = Date.now() + (pause *= 2);
    }
  };

  // A failure of the profiler, such as a full disk, must not become the program's.
  const timer = setInterval(() => {
    try {
      step();
    } catch (error) {
      clearInterval(timer);
      console.error("tickwarden's profiler has stopped:", error.message);
      fs.rmSync(busy, { force: true });
    }
  }, 50).unref();
}
