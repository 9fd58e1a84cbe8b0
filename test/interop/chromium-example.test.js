const { spawn } = require("node:child_process");
const { once } = require("node:events");

const { expect } = require("chai");

const { MICROPHONE, openPage, speakerOf } = require("../support/chromium");
const { cleanUp, defer } = require("../support/cleanup");
const { eventually, untilHeard } = require("../support/hearing");
const { portRanges } = require("../support/ports");
const { ROOT } = require("../support/programs");

const TONES = Object.values(MICROPHONE);

/** Resolves with the address that the example prints. */
async function startExample() {
  const { start, end } = (await portRanges()).child;
  const child = spawn(process.execPath, ["--import", "tsx", "examples/browser-conference.ts"], {
    cwd: ROOT,
    env: { ...process.env, MEDIA_ADDRESS: undefined, PORT: "0", EXAMPLE_PORTS: `${start}-${end}` },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const ended = once(child, "close");
  defer(() => child.kill("SIGKILL") && ended);
  let output = "";
  child.stdout.on("data", (text) => (output += text));
  return eventually(() => /^Open (\S+)\n/.exec(output)?.[1], "the example to start");
}

async function join(url) {
  const page = await openPage(url);
  await page.getByLabel("Reduce echo and noise").uncheck();
  await page.getByRole("button", { name: "Join" }).click();
  return page;
}

describe("examples/browser-conference.ts", function () {
  this.timeout(90_000);
  this.slow(20_000);
  afterEach(cleanUp);

  it("lets tabs join, hear each other and leave, and survives bad requests", async () => {
    const url = await startExample();
    const post = async (type, body) => {
      return (await fetch(`${url}calls`, { method: "POST", headers: { "content-type": type }, body })).status;
    };
    expect(await post("application/sdp", "not SDP")).to.equal(400);
    expect(await post("text/plain", "v=0")).to.equal(415);
    expect((await fetch(`${url}calls/nobody`, { method: "DELETE" })).status).to.equal(404);

    const first = await join(url);
    await first.getByText("You are the only one here.").waitFor();
    await untilHeard(speakerOf(first), [], TONES);

    const second = await join(url);
    await Promise.all([first, second].map((page) => untilHeard(speakerOf(page), TONES)));
    await second.getByText("2 people are here.").waitFor();
    await second
      .getByText(/^MOS \d\.\d/)
      .first()
      .waitFor();

    await first.getByRole("button", { name: "Leave" }).click();
    await second.getByText("You are the only one here.").waitFor();
    await untilHeard(speakerOf(second), [], TONES);

    await first.getByRole("button", { name: "Join" }).click();
    await Promise.all([first, second].map((page) => untilHeard(speakerOf(page), TONES)));
  });
});
