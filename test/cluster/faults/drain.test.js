const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { expectFrames, expectSamples, noise } = require("../../support/audio");
const { cleanUp, defer } = require("../../support/cleanup");
const { openChannel, openLeg } = require("../../support/leg");
const { Peer } = require("../../support/peer");
const { record } = require("../../support/recording");
const { until } = require("../../support/wait");
const { readWav } = require("../../support/wav");
const fleet = require("./support/fleet");

const { closesOf, expectHeard, joinNode, keepTalking, mixOn, reaches, startFleet } = fleet;

/** Expects the recording's end to have been reported, and the file to hold all that was said. */
async function expectRecorded(recording, said) {
  const { filesize } = await recording.event("finished");
  const wav = readWav(recording.file);
  expect(wav.size).to.equal(filesize);
  expectFrames(wav.left, said);
}

/** One short call between two peers, wherever the server places it. Resolves with the nodes that it used. */
async function makeCall(peers, seed) {
  const channels = await Promise.all(peers.map(({ remote }) => projectrtp.openchannel({ remote })));
  await channels[0].mix(channels[1]);
  // A round trip to each node, after which it has carried out the mix.
  await Promise.all(channels.map((channel) => channel.stats()));
  await Promise.all(
    peers.map(async (peer, side) => {
      const [said, other] = [noise(300, 2 * seed + side), peers[1 - side]];
      other.packets.length = 0;
      await peer.aimAt(channels[side]).say(said);
      await other.waitFor(15);
      expectSamples(other.heard, said);
    }),
  );
  for (const channel of channels) expect(await channel.close()).to.include({ reason: "requested" });
  return channels.map(({ connection }) => connection.instance);
}

describe("a node that gets SIGTERM", function () {
  this.timeout(60_000);
  afterEach(cleanUp);

  it("exits at once if it has no calls", async () => {
    const [node] = await startFleet(1);
    node.signal("SIGTERM");
    expect(await node.exit()).to.equal(0);
    await until(() => projectrtp.server.nodes().length === 0, "the server to forget the node");
  });

  it("takes no new calls, serves those it has, and exits after the last", async () => {
    const [node] = await startFleet(1);
    const [talker, hearer] = await mixOn([node, node]);
    const recording = await record(talker);
    const stop = keepTalking(talker);
    expect(await node.status()).to.include({ ready: true, draining: false });

    node.signal("SIGTERM");
    await reaches(node, "draining");
    expect(await node.status()).to.include({ ready: false, draining: true });
    const refusal = await projectrtp.openchannel({ nodeinstance: node.instance }).catch((error) => error);
    expect(refusal).to.be.an("error").with.property("message", "No available RTP nodes");
    const other = await joinNode();
    const later = await openChannel([{ nodeinstance: node.instance }]);
    expect(later.connection.instance).to.equal(other.instance);
    const said = await stop();
    await expectHeard(hearer, said);

    const moved = { peer: await Peer.open() };
    await hearer.reoffer(moved.peer.remote);
    await hearer.channel.stats();
    const more = noise(200, 9999);
    await talker.peer.say(more);
    await expectHeard(moved, more);

    await hearer.close();
    expect(await node.status()).to.include({ ready: false });
    await talker.close();
    expect(await node.exit()).to.equal(0);
    await expectRecorded(recording, Int16Array.from([...said, ...more]));
    expect([talker, hearer].flatMap(closesOf)).to.deep.equal(["close requested", "close requested"]);
  });

  it("closes what is left at its deadline, with recordings complete", async () => {
    const [node] = await startFleet(1, { drainMs: 500 });
    const leg = await openLeg();
    const recording = await record(leg);
    const said = noise(400);
    await leg.peer.say(said);
    await leg.counted();

    const start = performance.now();
    node.signal("SIGTERM");
    await leg.event("close");
    expect(performance.now() - start, "ms until the close").to.be.above(490);
    expect(await node.exit()).to.equal(0);
    await expectRecorded(recording, said);
    expect(leg.log.slice(-2)).to.deep.equal(["record finished.channelclosed", "close shutdown"]);
  });

  it("can be replaced, three in turn, under calls that lose nothing", async () => {
    const old = await startFleet(3, { placement: "roundrobin" });
    const used = new Set();
    let [calls, stopped] = [0, false];
    const keepCalling = async () => {
      const peers = [await Peer.open(), await Peer.open()];
      while (!stopped) for (const instance of await makeCall(peers, ++calls)) used.add(instance);
    };
    const restartAll = async () => {
      await until(() => used.size === 3, "calls on every node");
      for (const node of old) {
        node.signal("SIGTERM");
        expect(await node.exit()).to.equal(0);
        const { instance } = await joinNode();
        await until(() => used.has(instance), "a call on the new node");
      }
      stopped = true;
    };
    defer(() => (stopped = true));

    await Promise.all([restartAll(), keepCalling(), keepCalling(), keepCalling(), keepCalling()]);
    expect(used.size).to.equal(6);
    expect(projectrtp.server.nodes().map(({ state }) => state)).to.deep.equal(["active", "active", "active"]);
  });
});
