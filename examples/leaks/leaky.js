// Keeps every session for ever.
const sessions = [];

function rememberSession() {
  sessions.push(new Array(60_000).fill(sessions.length + 0.5));
}

setInterval(rememberSession, 50);
