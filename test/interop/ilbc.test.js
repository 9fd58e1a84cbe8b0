const { expect } = require("chai");
const { run } = require("../support/programs");

// Cargo may have to build the tests first.
const TIMEOUT_MS = 600_000;

describe("iLBC against WebRTC's codec and ffmpeg's decoder", () => {
  it("decodes, encodes and conceals six voices as well as WebRTC, in both modes", async () => {
    const args = ["test", "--locked", "-p", "rtpmesh-dsp", "--test", "ilbc", "--", "--ignored"];
    const output = String(await run("cargo", args, { timeoutMs: TIMEOUT_MS }));
    expect(output).to.match(/test result: ok\. [1-9]\d* passed/);
  }).timeout(TIMEOUT_MS);
});
