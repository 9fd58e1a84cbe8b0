// The kind of channel under test, and the few ways in which a remote one answers differently.

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { until } = require("./wait");

const TRANSPORTS = {
  async tcp() {
    const server = await projectrtp.server.listen("tcp://127.0.0.1:0");
    return projectrtp.node.connect(`tcp://127.0.0.1:${server.port}`, NODE_OPTIONS);
  },
  async ws() {
    const node = await projectrtp.node.listen("ws://127.0.0.1:0", NODE_OPTIONS);
    projectrtp.server.addnode({ url: `ws://127.0.0.1:${node.port}` });
  },
};

/** A busy test machine must not make a node refuse channels. */
const NODE_OPTIONS = { maxload: 1 };
const KIND = process.env.RTPMESH_TEST_CHANNELS ?? "local";
const REMOTE = KIND !== "local";

/** Makes this process a server and its only node, if the channels under test are remote. */
async function linkUp() {
  if (!REMOTE) return;
  expect(TRANSPORTS, "RTPMESH_TEST_CHANNELS").to.have.property(KIND);
  await TRANSPORTS[KIND]();
  await until(() => projectrtp.server.nodes().some(({ state }) => state === "active"), "the node");
}

/** Expects a remote channel's event to carry its envelope, and gives the event without it. */
function bare(event, channel) {
  if (channel?.connection === undefined) return event;
  const { id, uuid, status, now, timestamp, ...rest } = event;
  expect(timestamp, "timestamp").to.equal(now.getTime());
  expect({ id, uuid, instance: status.instance }).to.deep.equal({
    id: channel.id,
    uuid: channel.uuid,
    instance: channel.connection.instance,
  });
  return rest;
}

/** The value that the kind of channel under test should give. */
function either(local, remote) {
  return REMOTE ? remote : local;
}

/** Expects a leg's channel to refuse a call: a local one with `false`, a remote one with a warning. */
async function expectRefusal(leg, method, argument) {
  const before = leg.warnings.length;
  const forwarded = method === "remote" ? undefined : true;
  expect(leg.channel[method](argument), `${method}()`).to.equal(either(false, forwarded));
  if (REMOTE) await refusalOf(leg, method, before);
}

/** Resolves with the reason in the warning by which a node refuses `method`, past the first `seen`. */
async function refusalOf(leg, method, seen = 0) {
  const { event, reason } = await until(() => leg.warnings[seen], `${method}() to be refused`);
  expect([event, reason.split(":")[0]]).to.deep.equal(["refused", method]);
  return reason;
}

/** Closes a channel, and expects the result of a first call or, with `again`, of a later one. */
async function expectClose(channel, { argument, again = false } = {}) {
  const result = channel.close(argument);
  if (REMOTE) expect(await result, "close()").to.include({ action: "close", uuid: channel.uuid });
  else expect(result, "close()").to.equal(!again);
}

/** Expects what `mix()` returned to be `true`, or from a remote channel a promise of it. */
async function expectMixed(...results) {
  for (const result of results) expect(result, "mix()").to.be.a(either("boolean", "promise"));
  expect(await Promise.all(results)).to.deep.equal(results.map(() => true));
}

module.exports = {
  NODE_OPTIONS,
  REMOTE,
  bare,
  either,
  expectClose,
  expectMixed,
  expectRefusal,
  linkUp,
  refusalOf,
};
