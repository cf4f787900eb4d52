// A program that beats from its event loop, and exits when that loop is frozen.
// Try it: run it, then `kill -USR2 PID` to block the loop.
const fs = require("node:fs");
const { Worker } = require("node:worker_threads");

function selfCheck(maxStallMs = 1000 * (process.env.MAX_STALL ?? 30)) {
  const path = process.env.TICKWARDEN_HEARTBEAT ?? "bot.heartbeat";
  const beats = new Int32Array(new SharedArrayBuffer(4));
  setInterval(() => {
    Atomics.add(beats, 0, 1);
    fs.writeFileSync(`${path}.new`, JSON.stringify({ pid: process.pid, lastHeartbeat: Date.now() }));
    fs.renameSync(`${path}.new`, path);
  }, maxStallMs / 10);

  // A blocked loop runs no timer, so another thread watches it. There, console.error and
  // process.exit would wait for the blocked thread, or end only the watcher.
  const watcher = `
    const { beats, maxStallMs } = require("node:worker_threads").workerData;
    let last = -1;
    setInterval(() => {
      const count = Atomics.load(beats, 0);
      if (count === last) {
        require("node:fs").writeSync(2, "the event loop is frozen; exiting\\n");
        process.kill(process.pid, "SIGKILL");
      }
      last = count;
    }, maxStallMs);`;
  new Worker(watcher, { eval: true, workerData: { beats, maxStallMs } }).unref();
}

selfCheck();
process.on("SIGUSR2", () => {
  for (;;);
});
