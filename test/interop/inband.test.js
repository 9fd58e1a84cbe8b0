const { execFile } = require("node:child_process");
const path = require("node:path");
const { promisify } = require("node:util");
const { expect } = require("chai");

const ROOT = path.join(__dirname, "..", "..");
const CARGO_TEST = ["test", "--locked", "-p", "rtpmesh-dsp", "--test", "inband_tools", "--"];

/** Runs one of the Rust tests that `cargo test` leaves out because they need other programs. */
async function rustTest(name) {
  const { stdout } = await promisify(execFile)("cargo", [...CARGO_TEST, "--ignored", "--exact", name], {
    cwd: ROOT,
  }).catch((error) => expect.fail(`${error.message}\n${error.stdout}`));
  expect(stdout).to.include("1 passed");
}

describe("in-band DTMF detection", function () {
  // The first test may have to compile.
  this.timeout(600_000);

  it("hears keys made by sox", () => rustTest("keys_made_by_sox_are_heard"));
  it("hears keys made and encoded by ffmpeg", () => rustTest("keys_made_and_encoded_by_ffmpeg_are_heard"));
  it("hears keys over quieter speech", () => rustTest("keys_are_heard_over_quieter_speech"));
  it("raises no digit in an hour of espeak-ng speech", () => rustTest("an_hour_of_speech_raises_no_digit"));
});
