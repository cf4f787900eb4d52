// tickwarden's preload for a service with `listen`, loaded through NODE_OPTIONS.
// The first server that listens on PORT gets the sockets that the process was started with.
"use strict";
const { LISTEN_FDS, LISTEN_PID, PORT, TICKWARDEN_LISTEN: ADDRESS } = process.env;
if (LISTEN_FDS && ADDRESS && require("worker_threads").isMainThread) {
  const net = require("net");
  const { listen } = net.Server.prototype;
  // How long open connections may put off an end that the program does not handle itself.
  const DRAIN_MS = 5000;
  // A connection on which nothing has come by then has no request to finish.
  const SILENCE_MS = 500;
  const isUnix = ADDRESS.startsWith("/");
  // The primary of a cluster has the sockets, and takes them when a worker names them.
  const hasSockets = () => String(require("cluster").isWorker ? process.ppid : process.pid) === LISTEN_PID;

  const isForPort = ([first]) => {
    const place = String(first !== null && typeof first === "object" ? first.port || first.path : first);
    return place === (isUnix ? ADDRESS : ADDRESS.split(":").pop()) || (isUnix && place === PORT && hasSockets());
  };

  // Connections to the instance's own socket, which only probes and hooks know, go to the same server.
  const serveOwn = (server) => {
    const { allowHalfOpen, pauseOnConnect } = server;
    const own = net.createServer({ allowHalfOpen, pauseOnConnect }, (link) => server.emit("connection", link));
    listen.call(own, { fd: 4 }).unref();
    server.once("close", () => own.close());
  };

  // Node's default is to end at once, with the requests that it has accepted.
  const drainAtStop = (server) => {
    const links = new Set();
    server.on("connection", (link) => links.add(link.once("close", () => links.delete(link))));
    const drain = (signal) => {
      // It is the first listener, so those that were added with `once` are still there.
      if (process.listenerCount(signal) > 0) return;
      const end = () => process.kill(process.pid, signal);
      server.prependListener("request", (_, response) => (response.shouldKeepAlive = false));
      server.close(end);
      if (server.closeIdleConnections) setInterval(() => server.closeIdleConnections(), 100);
      setTimeout(() => links.forEach((link) => link.bytesRead || link.destroy()), SILENCE_MS);
      setTimeout(end, DRAIN_MS);
    };
    for (const signal of ["SIGTERM", "SIGINT"]) process.prependOnceListener(signal, () => drain(signal));
  };

  // An app that expects to make its Unix socket removes the old file first, and this one is in use.
  if (isUnix) {
    const fs = require("fs");
    const spare = (owner, name, instead) => {
      const remove = owner[name];
      if (!remove) return;
      owner[name] = (path, ...rest) => (path === ADDRESS ? instead(rest.pop()) : remove(path, ...rest));
    };
    for (const name of ["unlink", "rm"]) {
      spare(fs, `${name}Sync`, () => {});
      spare(fs, name, (done) => process.nextTick(done, null));
      spare(fs.promises, name, async () => {});
    }
  }

  let taker;
  net.Server.prototype.listen = function (...args) {
    if (!isForPort(args) || (taker && taker.listening)) return listen.apply(this, args);
    if (taker) {
      throw new Error(
        "an earlier server has taken the socket from `listen` and closed it, as a test for a free port does; " +
          "listen on PORT only once",
      );
    }
    if (!hasSockets()) {
      throw new Error(
        "this process did not get the socket from `listen`, because npm, a shell or another program started it; " +
          'write command = ["node", "server.js"], or `exec` in front of it in a shell',
      );
    }
    taker = this;
    if (LISTEN_FDS === "2") serveOwn(this);
    drainAtStop(this);
    const callback = args.find((it) => typeof it === "function");
    if (callback) this.once("listening", callback);
    // Without a backlog, Node would shorten the queue of all copies to 511.
    return listen.call(this, { fd: 3 }, 65535);
  };
}
