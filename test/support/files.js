const { execFileSync } = require("node:child_process");
const { mkdtempSync, rmSync, writeFileSync } = require("node:fs");
const { tmpdir } = require("node:os");
const path = require("node:path");

const directory = mkdtempSync(path.join(tmpdir(), "rtpmesh-test-"));
process.on("exit", () => rmSync(directory, { recursive: true, force: true }));

let pathsMade = 0;

/** A path that nothing has used, in a directory that goes when the process does. */
function tempPath(name = "audio.wav") {
  return path.join(directory, `${++pathsMade}-${name}`);
}

function tempFile(contents, name) {
  const file = tempPath(name);
  writeFileSync(file, contents);
  return file;
}

/** A named pipe. Opening or writing it blocks until someone reads, as a stalled disk would. */
function tempFifo() {
  const file = tempPath();
  execFileSync("mkfifo", [file]);
  return file;
}

module.exports = { tempFifo, tempFile, tempPath };
