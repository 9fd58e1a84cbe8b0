// Runs test/interface on each I/O back end. The tests mostly wait, so several files run at once, each in a
// process of its own that claims its own block of ports.
//
//   node scripts/interface-tests.mjs [part of a file name ...]
//
// RTPMESH_TEST_IO=uring|portable picks one back end. RTPMESH_TEST_JOBS sets how many files run at once.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const SUITE = "test/interface";
const MOCHA = createRequire(import.meta.url).resolve("mocha/bin/mocha.js");
const JOBS = Number(process.env.RTPMESH_TEST_JOBS ?? 8);
/** Far beyond the slowest file; it ends a process that hangs where mocha's own timeouts cannot fire. */
const FILE_TIMEOUT_MS = 180_000;

function fail(message) {
  console.error(message);
  process.exit(1);
}

/** Gives the reason why the engine cannot use io_uring here, or `undefined` if it can. */
function uringRefusal() {
  const probe = `
    const { projectrtp } = require("rtpmesh");
    try {
      projectrtp.run({ io: "uring", workers: 1 });
    } catch (error) {
      console.log(error.message);
      // If this fails too, the fault is not the kernel's.
      projectrtp.run({ io: "portable", workers: 1 });
    }`;
  const { status, stdout, stderr } = spawnSync(process.execPath, ["-e", probe], {
    cwd: ROOT,
    encoding: "utf8",
  });
  if (status !== 0) fail(`The engine does not start. Has "npm run build" been run?\n${stderr}`);
  return stdout.trim() || undefined;
}

function chooseBackEnds() {
  if (process.env.RTPMESH_TEST_IO) return { backEnds: [process.env.RTPMESH_TEST_IO] };
  const refusal = uringRefusal();
  if (!refusal) return { backEnds: ["uring", "portable"] };
  if (process.env.CI) fail(`CI must test both back ends, but io_uring is refused: ${refusal}`);
  const rule = "!".repeat(80);
  return { backEnds: ["portable"], warning: `${rule}\nio_uring IS NOT TESTED here: ${refusal}\n${rule}` };
}

async function runFile({ file, io }) {
  const started = performance.now();
  const child = spawn(process.execPath, [MOCHA, path.join(SUITE, file)], {
    cwd: ROOT,
    env: { ...process.env, RTPMESH_TEST_IO: io },
    stdio: ["ignore", "pipe", "pipe"],
    timeout: FILE_TIMEOUT_MS,
    killSignal: "SIGKILL",
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  const [status, signal] = await once(child, "close");

  const passing = Number(/(\d+) passing/.exec(output)?.[1] ?? 0);
  const ok = status === 0 && passing > 0;
  const seconds = ((performance.now() - started) / 1000).toFixed(0);
  const outcome = signal ? `ended by ${signal}` : `${passing} passing`;
  console.log(`${ok ? "ok  " : "FAIL"} ${io.padEnd(8)} ${file.padEnd(28)} ${outcome}, ${seconds} s`);
  return { file, io, ok, passing, output };
}

const filters = process.argv.slice(2);
const files = readdirSync(path.join(ROOT, SUITE))
  .filter((file) => file.endsWith(".test.js"))
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)));
if (files.length === 0) fail(`No file in ${SUITE} matches ${filters.join(", ")}`);

const { backEnds, warning } = chooseBackEnds();
if (warning) console.error(warning);

const queue = files.flatMap((file) => backEnds.map((io) => ({ file, io })));
const results = [];
await Promise.all(
  Array.from({ length: JOBS }, async (_, job) => {
    // Starting Node is the one busy part of a file; all at once, it would starve the first tests.
    await new Promise((resolve) => setTimeout(resolve, 400 * job));
    while (queue.length > 0) results.push(await runFile(queue.shift()));
  }),
);

const failures = results.filter(({ ok }) => !ok);
for (const { file, io, output } of failures) console.error(`\n===== ${file} on ${io} =====\n${output}`);
const passing = results.reduce((sum, result) => sum + result.passing, 0);
console.log(`\n${passing} passing on ${backEnds.join(" and ")}; ${failures.length} files failing`);
if (warning) console.error(warning);
process.exitCode = failures.length > 0 || results.length === 0 ? 1 : 0;
