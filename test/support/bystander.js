const { expect } = require("chai");

const { noise } = require("./audio");
const { openBridge } = require("./leg");
const { expectGapless, expectPayloads } = require("./packets");

/**
 * Runs `disturbance` beside a bridged call, and expects the call to carry every packet from before it
 * starts until after it ends.
 */
async function besideACall(disturbance, options = {}) {
  const [a, b] = await openBridge(options, options);
  const sent = [];
  const speak = async () => sent.push(...(await a.peer.say(noise(100, sent.length + 1))));

  await speak();
  let disturbing = true;
  const talking = (async () => {
    while (disturbing) await speak();
  })();
  try {
    await disturbance();
  } finally {
    disturbing = false;
    await talking;
  }
  await speak();

  const received = await b.peer.waitFor(sent.length);
  expectPayloads(received, sent);
  expectGapless(received);
  expect([...a.log, ...b.log], "the bystanders' events").to.deep.equal(["mix start", "mix start"]);
}

module.exports = { besideACall };
