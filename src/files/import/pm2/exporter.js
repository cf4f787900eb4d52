// Prints what a pm2 file exports, and the variables that it has used, as one last line of JSON.
// The variables in the JSON of the second argument are given those values, whatever sets them.
const standIns = new Map(Object.entries(JSON.parse(process.argv[2])));
const real = process.env;
const used = new Set();
let listed = false;
process.env = new Proxy(real, {
  get(_, name) {
    if (typeof name !== 'string' || name in Object.prototype) return real[name];
    used.add(name);
    return standIns.get(name) ?? real[name];
  },
  set(_, name, value) {
    used.add(name);
    real[name] = value;
    return true;
  },
  ownKeys() {
    listed = true;
    return Reflect.ownKeys(real);
  },
});
require('module').syncBuiltinESMExports();

function answer(outcome) {
  const variables = Object.fromEntries([...used].map(name => [name, real[name] ?? null]));
  process.stdout.write(`\n${JSON.stringify({ outcome, variables, listed })}\n`, () => process.exit());
}

function asJson(exported) {
  const tables = new Set();
  return JSON.stringify(exported, function (key, value) {
    if (/^env(_|$)/.test(key)) tables.add(value);
    // pm2 leaves such a variable to the shell. It becomes a reference to itself.
    return value === undefined && tables.has(this) ? `\0${key}\0` : value;
  });
}

import(require('url').pathToFileURL(process.argv[1]))
  .then(async module => answer({ Ok: asJson((await module.default) ?? module) ?? 'null' }))
  .catch(error => {
    // The stack of a syntax error begins with its place.
    const place = /^(\/.*:\d+)\n/.exec(error?.stack)?.[1];
    answer({ Err: place ? `${place}: ${error}` : String(error) });
  });
