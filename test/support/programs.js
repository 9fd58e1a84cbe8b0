const { execFile } = require("node:child_process");
const path = require("node:path");
const { promisify } = require("node:util");

const ROOT = path.resolve(__dirname, "../..");

/** Resolves with a program's output as a Buffer; rejects if it fails or has not ended by itself in time. */
async function run(program, args, { input, cwd = ROOT, timeoutMs = 15_000 } = {}) {
  const options = { cwd, encoding: "buffer", maxBuffer: 2 ** 26, timeout: timeoutMs, killSignal: "SIGKILL" };
  const running = promisify(execFile)(program, args, options);
  running.child.stdin.end(input);
  try {
    return (await running).stdout;
  } catch (error) {
    error.message += error.killed ? `\n(killed after ${timeoutMs} ms)` : `\n${error.stdout}`;
    throw error;
  }
}

/**
 * Runs a function's source in a fresh Node process, with `argument` passed as JSON. Resolves, once that
 * process has exited by itself, with what the function returned.
 */
async function inFreshProcess(body, argument) {
  const call = `(${body})(${JSON.stringify(argument)})`;
  const source = `Promise.resolve(${call}).then((result) => console.log(JSON.stringify({ result })))`;
  const output = String(await run(process.execPath, ["-e", source]));
  if (output === "") throw new Error("the process exited before the function had finished");
  return JSON.parse(output).result;
}

module.exports = { ROOT, inFreshProcess, run };
