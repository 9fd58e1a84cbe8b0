// Follows a Dockerfile without Docker. Each stage is a directory, and this machine's Node, Rust and C
// toolchain stand in for the base images.

const { execFileSync } = require("node:child_process");
const { cpSync, existsSync, mkdirSync, readFileSync, statSync } = require("node:fs");
const path = require("node:path");

const { ROOT } = require("../support/programs");

/** What points at a base image's toolchain. This machine's is elsewhere. */
const TOOLCHAIN = ["CARGO_HOME", "RUSTUP_HOME", "PATH"];

function lines(file) {
  const text = readFileSync(path.join(ROOT, file), "utf8").replaceAll("\\\n", " ");
  return text.split("\n").filter((line) => /^[^#]/.test(line));
}

function copy(stage, stages, words) {
  const flag = (name) => words.find((word) => word.startsWith(`--${name}=`))?.split("=")[1];
  const sources = words.filter((word) => !word.startsWith("--"));
  const destination = sources.pop();
  const from = flag("from") && stages.find(({ name }) => name === flag("from"));
  if (flag("from") && !from) throw new Error(`there is no stage ${flag("from")}`);
  if (from && from.workdir === "/") return; // An untouched base image.

  const ignored = lines(".dockerignore");
  for (const source of sources) {
    if (!from && ignored.includes(source.split("/")[0])) throw new Error(`${source} is in .dockerignore`);
    const origin = from ? from.at(source) : path.join(ROOT, source);
    const into = destination.endsWith("/") && !statSync(origin).isDirectory();
    const target = path.join(stage.at(destination), into ? path.basename(source) : "");
    // With the times kept, cargo finds its earlier work still good.
    cpSync(origin, target, { recursive: true, preserveTimestamps: true, verbatimSymlinks: true });
    if (flag("chown") && process.getuid() === 0) execFileSync("chown", ["-R", flag("chown"), target]);
  }
}

/** To need no registry, "npm ci" becomes a copy of this checkout's packages, pruned by the same flags. */
function run(stage, command, environment) {
  if (command.startsWith("npm ci ") && !existsSync(stage.at("node_modules"))) {
    execFileSync("cp", ["-RP", path.join(ROOT, "node_modules"), stage.at("node_modules")]);
  }
  const script = `exec 1>&2; ${command.replace(/^npm ci /, "npm prune ")}`;
  const env = { ...environment, ...stage.env };
  execFileSync("sh", ["-c", script], { cwd: stage.at("."), env, stdio: "pipe" });
}

function newStage(root, [base, , name]) {
  const stage = { base, name, workdir: "/", env: {} };
  stage.at = (file) => path.join(root, path.resolve(stage.workdir, file));
  return stage;
}

/** Gives the stages. `at(path)` says where a path of the image is on this machine. */
function build(directory, environment) {
  const stages = [];
  for (const line of lines("Dockerfile")) {
    const [instruction, ...words] = line.trim().split(/\s+/);
    const [stage, rest] = [stages.at(-1), line.slice(instruction.length).trim()];
    switch (instruction) {
      case "FROM":
        stages.push(newStage(path.join(directory, `stage-${stages.length}`), words));
        break;
      case "WORKDIR":
        stage.workdir = rest;
        mkdirSync(stage.at("."), { recursive: true });
        break;
      case "ENV":
        for (const [name, value] of words.map((word) => word.split("="))) {
          if (!TOOLCHAIN.includes(name)) stage.env[name] = value.startsWith("/") ? stage.at(value) : value;
        }
        break;
      case "COPY":
        copy(stage, stages, words);
        break;
      case "RUN":
        run(stage, rest, environment);
        break;
      case "USER":
        [stage.uid, stage.gid] = rest.split(":").map(Number);
        break;
      case "HEALTHCHECK":
      case "ENTRYPOINT":
      case "CMD":
        stage[instruction.toLowerCase()] = JSON.parse(rest.slice(rest.indexOf("[")));
        break;
      default:
        throw new Error(`cannot follow "${line}"`);
    }
  }
  return stages;
}

module.exports = { build };
