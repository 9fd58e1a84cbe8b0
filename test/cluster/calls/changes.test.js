const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { expectToHear, hum } = require("../../support/audio");
const { Peer } = require("../../support/peer");
const { settle, until } = require("../../support/wait");
const {
  fleet,
  keptLog,
  listeningNode,
  listeningServer,
  makeNode,
  reaches,
  useOneProcess,
} = require("../support/one-process");

const VOICES = [450, 750, 1850];

const entryOf = (node) => ({ url: `tcp://127.0.0.1:${node.port}` });

/** A humming party on each of the nodes. */
async function partiesOn(...nodes) {
  const parties = [];
  for (const { instance } of nodes) {
    const peer = await Peer.open({});
    const channel = await projectrtp.openchannel({ nodeinstance: instance, remote: peer.remote });
    peer.aimAt(channel);
    parties.push({ peer, channel });
  }
  hum(parties, VOICES);
  return parties;
}

async function expectSilence({ peer }) {
  await settle();
  await settle();
  const before = peer.audio.length;
  await settle();
  expect(peer.audio).to.have.length(before);
}

/** Starts a server that lists the nodes. What it adopts goes into the array that it returns. */
async function serverFor(nodes) {
  const adopted = [];
  projectrtp.server.configure({ identity: "pbx" }).on("adopt", (channel) => adopted.push(channel));
  projectrtp.server.setnodes(nodes.map(entryOf));
  for (const node of nodes) await reaches(node, "active");
  return adopted;
}

async function callAcrossTwoNodes() {
  const nodes = [await listeningNode(), await listeningNode()];
  await serverFor(nodes);
  const [a, b] = await partiesOn(...nodes);
  await a.channel.mix(b.channel);
  return { nodes, a, b };
}

describe("calls while things change around them", () => {
  useOneProcess();

  for (const where of ["the same node", "another node"]) {
    it(`keeps a held party out of a consultation on ${where} while a hook is slow`, async () => {
      const { nodes } = await fleet([{}, {}]);
      let fetched;
      nodes[0].onpre((message, done) => (message.channel === "transcribe" ? (fetched = done) : done()));
      const [held, agent, expert] = await partiesOn(
        nodes[0],
        nodes[0],
        nodes[where === "the same node" ? 0 : 1],
      );
      await held.channel.mix(agent.channel);

      held.channel.transcribe({});
      held.channel.unmix();
      const consulting = agent.channel.mix(expert.channel);
      await until(() => fetched, "the hook");
      await settle();
      await expectToHear(held, [VOICES[1]], [VOICES[2]]);

      fetched();
      await consulting;
      await expectToHear(agent, [VOICES[2]], [VOICES[0]]);
      await expectSilence(held);
    });
  }

  it("unmixes a channel though the hook fails", async () => {
    const { nodes } = await fleet([{}]);
    nodes[0].onpre(async (message, done) =>
      message.channel === "unmix" ? Promise.reject(new Error("no")) : done(),
    );
    const [a, b] = await partiesOn(nodes[0], nodes[0]);
    await a.channel.mix(b.channel);
    await expectToHear(b, [VOICES[0]], []);
    a.channel.unmix();
    await expectSilence(b);
  });

  it("hands a call that spans nodes to a successor", async () => {
    const { nodes, a, b } = await callAcrossTwoNodes();
    await projectrtp.server.get().destroy({ keepchannels: true });
    await expectToHear(b, [VOICES[0]], []);

    const adopted = await serverFor(nodes);
    await until(() => adopted.length === 2, "both channels");
    await settle();
    await expectToHear(a, [VOICES[1]], []);
    await expectToHear(b, [VOICES[0]], []);
  });

  it("does not rejoin an adopted channel that was unmixed before the other node came back", async () => {
    const { nodes, b } = await callAcrossTwoNodes();
    await projectrtp.server.get().destroy({ keepchannels: true });
    const adopted = await serverFor([nodes[0]]);
    (await until(() => adopted[0], "the first channel")).unmix();

    projectrtp.server.addnode(entryOf(nodes[1]));
    await until(() => adopted[1], "the second channel");
    await expectSilence(b);
  });

  it("goes on using a busy node whose entry in the list has changed", async () => {
    const node = await listeningNode();
    await serverFor([node]);
    const first = await projectrtp.openchannel();

    projectrtp.server.setnodes([{ ...entryOf(node), labels: { zone: "b" } }]);
    await reaches(node, "active");
    expect((await projectrtp.openchannel({ labels: { zone: "b" } })).connection).to.equal(first.connection);
  });

  it("asks later links for a secret that was set after listening", async () => {
    const [{ port }, logger] = [await listeningServer(), keptLog()];
    projectrtp.server.configure({ secret: "set afterwards" });
    makeNode((nodes) => nodes.connect(port, "127.0.0.1", { logger }));

    await logger.warned(/same secret/);
    expect(projectrtp.server.nodes()).to.be.empty;
  });
});
