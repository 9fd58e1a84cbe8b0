// Takes a fresh clone to a working package: installs the npm packages, builds the addon, compiles lib/.
// It imports only from Node itself, since nothing else may be installed yet.

import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: "inherit" });
  if (status === 0) return;
  console.error(`rtpmesh: "${[command, ...args].join(" ")}" failed${error ? `: ${error.message}` : ""}`);
  process.exit(status ?? 1);
}

function modified(file) {
  return statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

if (spawnSync("cargo", ["--version"]).status !== 0) {
  console.error(
    "rtpmesh: building needs Rust 1.88 or later (https://rustup.rs), and cargo is not on the PATH",
  );
  process.exit(1);
}
if (modified("node_modules/.package-lock.json") < modified("package-lock.json")) {
  run("npm", "ci", "--include=dev", "--ignore-scripts");
}

// Moved into place, never written over: a running process has the old file mapped.
const staging = path.join("target", `addon-${process.pid}`);
run(
  "node_modules/.bin/napi",
  ...["build", "--release", "--platform", "--no-js", "--manifest-path", "crates/addon/Cargo.toml"],
  ...["--package-json-path", "package.json", "--output-dir", staging, "--", "--locked"],
);
mkdirSync("native", { recursive: true });
for (const file of readdirSync(staging).filter((name) => name.endsWith(".node"))) {
  renameSync(path.join(staging, file), path.join("native", file));
}
rmSync(staging, { recursive: true });

run("node_modules/.bin/tsc", "-p", ".");
