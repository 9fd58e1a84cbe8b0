const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { cleanUp } = require("./cleanup");
const { portRanges } = require("./ports");
const { linkUp } = require("./remote");

/** The back end under test. */
const IO = process.env.RTPMESH_TEST_IO ?? "auto";

/** Two workers, so that mixing has to move channels between them. */
const ENGINE_DEFAULTS = { workers: 2, io: IO };

function expectBackEnd(io) {
  expect(io, "the I/O back end").to.be.oneOf(IO === "auto" ? ["uring", "portable"] : [IO]);
}

async function startEngine(params = {}) {
  projectrtp.run({ ...ENGINE_DEFAULTS, ports: (await portRanges()).engine, ...params });
  expectBackEnd(projectrtp.stats().io);
  await linkUp();
}

async function stopEngine() {
  try {
    await cleanUp();
  } finally {
    await projectrtp.shutdown();
  }
}

/** Runs one engine for the enclosing suite, and clears away what each test opened. */
function useEngine() {
  before(() => startEngine());
  afterEach(cleanUp);
  after(stopEngine);
}

/** A suite of long tests that spend their time waiting, and so run at once on one engine. */
function describeTogether(title, timeoutMs, tests) {
  describe(title, function () {
    this.timeout(timeoutMs);
    const outcomes = new Map();

    before(async () => {
      await startEngine();
      for (const [name, test] of Object.entries(tests)) {
        const outcome = test();
        // The failure is reported when its turn comes; until then it must not count as unhandled.
        outcome.catch(() => {});
        outcomes.set(name, outcome);
      }
    });
    after(stopEngine);

    for (const name of Object.keys(tests)) it(name, () => outcomes.get(name));
  });
}

module.exports = { ENGINE_DEFAULTS, describeTogether, expectBackEnd, startEngine, stopEngine, useEngine };
