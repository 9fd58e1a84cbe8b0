const { inspect } = require("node:util");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { rejection } = require("../../support/errors");
const { GCM, newKey } = require("../../support/srtp");
const { settle, until } = require("../../support/wait");
const { Wire } = require("../../support/wire");
const { statsWhen } = require("../../support/wired-leg");
const { PlainNode, PlainServer } = require("../support/mock-plain");
const support = require("../support/one-process");

const { fleet, joinedNode, listeningNode, listeningServer, reaches, useOneProcess } = support;

const ICE_PASSWORD = "RestartedIcePassword0123";
const DTLS = { fingerprint: { hash: Array(32).fill("AB").join(":") }, mode: "passive" };

/** A part of a secret is a leak too, since messages cut long values short. */
function expectNoneOf(secrets, value) {
  const text = inspect(value, { depth: null, maxStringLength: null, maxArrayLength: null });
  for (const secret of secrets) expect(text).to.not.include(secret.slice(2, 14));
}

function fullLog() {
  const lines = [];
  return { lines, info: (line) => lines.push(line), warn: (line) => lines.push(line) };
}

describe("secrets in a cluster", () => {
  useOneProcess();
  let peer;
  beforeEach(async () => (peer = (await Wire.open()).endpoint));

  it("stay out of history, events and logs, and stay as they were in the caller's objects", async () => {
    const logger = fullLog();
    const { nodes } = await fleet([{ logger }], { logger });
    const keys = [newKey(), newKey(), newKey(GCM), newKey(GCM)];
    const opening = { local: { srtp: keys[0] }, remote: { ...peer, srtp: keys[1] } };
    const reoffer = { ...peer, srtp: keys[2], local: { srtp: keys[3], icepwd: ICE_PASSWORD } };
    const given = structuredClone([opening, reoffer]);

    const events = [];
    const channel = await projectrtp.openchannel(opening, (event) => events.push(event));
    expect(channel.local.srtp).to.deep.equal(keys[0]);
    channel.remote(reoffer);
    const stats = await statsWhen({ channel }, ({ security }) => security.suite === GCM);
    expect(channel.local).to.deep.include(reoffer.local);
    await channel.close();
    nodes[0].destroy();

    const secrets = keys.map(({ key }) => key);
    expectNoneOf([...secrets, ICE_PASSWORD], [channel.history, events, stats, logger.lines]);
    const { remote } = channel.history.find((entry) => entry.channel === "remote");
    expect(remote).to.include(peer);
    expect(JSON.stringify([remote.srtp, remote.local])).to.include("redacted");
    expect([opening, reoffer]).to.deep.equal(given);
  });

  it("stay out of history when the node made them", async () => {
    await fleet([{}]);
    const first = await projectrtp.openchannel({ local: { srtp: true } });
    const second = await first.openchannel({ local: { srtp: { suite: GCM } } });
    const keys = [first, second].map(({ local }) => local.srtp.key);
    expect(keys.map((key) => Buffer.from(key, "base64").length)).to.deep.equal([30, 28]);
    expectNoneOf(keys, [first.history, second.history]);
  });

  it("stay out of refusals, however they were misplaced", async () => {
    const logger = fullLog();
    await fleet([{ logger }], { logger });
    const { suite, key } = newKey();
    const channel = await projectrtp.openchannel({ local: { srtp: true } });
    const [warnings, errors] = [[], []];
    channel.em.on("warning", (warning) => warnings.push(warning));
    const mistakes = [
      { srtp: { suite: GCM, key } },
      { srtp: { suite, key: `inline:${key}|x|y` } },
      { srtp: key },
      { srtp: [{ suite, key }] },
      { srtp: { suite: key, key: suite } },
      { srtp: { suite, key }, local: { srtp: { suite, key } } },
      { srtp: { suite, key }, dtls: DTLS },
      { local: { srtp: key } },
    ];
    for (const mistake of mistakes) {
      const remote = { ...peer, ...mistake };
      errors.push(await rejection(projectrtp.openchannel({ local: { srtp: true }, remote })));
      channel.remote(remote);
    }
    await until(() => warnings.length === mistakes.length, "every refusal");
    expectNoneOf([key], [errors, warnings, channel.history, logger.lines]);
  });

  it("are not sent back in the copy of a failed open that a JSON-only server gets", async () => {
    const server = await PlainServer.dial((await listeningNode()).port);
    const { key } = newKey();
    const reply = await server.open({ local: { srtp: { suite: GCM, key } } });
    expect(reply.error).to.include("srtp");
    expectNoneOf([key], reply);
  });
});

describe("a node that speaks only the JSON framing", () => {
  useOneProcess();
  let server, node, peer;
  beforeEach(async () => {
    peer = (await Wire.open()).endpoint;
    server = await listeningServer();
    node = await PlainNode.dial(server.port);
    await reaches(node, "active");
  });

  const count = (verb) => node.commands.filter(({ channel }) => channel === verb).length;
  const demands = () => [
    { local: { srtp: true } },
    { local: { srtp: newKey() }, remote: { ...peer, srtp: newKey() } },
    { remote: { ...peer, local: { icepwd: ICE_PASSWORD } } },
    { secure: true },
    { interface: "outside" },
  ];

  it("is left with no channel by an open that it would take as a plain one", async () => {
    for (const params of demands()) {
      expect((await rejection(projectrtp.openchannel(params))).message).to.match(/projectrtp protocol/);
    }
    await until(() => count("close") === count("open"), "every channel to be closed");
  });

  it("is passed over for a node that can do it", async () => {
    const able = await joinedNode(server, { priority: 1 });
    for (const params of demands().slice(0, -1)) {
      const channel = await projectrtp.openchannel({ ...params, nodeinstance: node.instance });
      expect(channel.connection.instance).to.equal(able.instance);
    }
  });

  it("is not given keys or the secure setting in mid-call", async () => {
    const channel = await projectrtp.openchannel();
    for (const call of [
      () => channel.remote({ ...peer, srtp: newKey(), local: { srtp: newKey() } }),
      () => channel.remote({ ...peer, local: { icepwd: ICE_PASSWORD } }),
      () => channel.configure({ secure: true }),
    ]) {
      expect(call).to.throw(Error, "projectrtp protocol");
    }
    await settle();
    expect(node.commands.map((command) => command.channel)).to.deep.equal(["open"]);
    expect(channel.local).to.not.have.any.keys("srtp", "icepwd");
  });

  it("is given dtls, with or without ice", async () => {
    const remote = { ...peer, dtls: DTLS, rtcpmux: true };
    const channel = await projectrtp.openchannel({ remote, secure: false });
    channel.remote({ ...remote, ice: { ufrag: "peer" }, srtp: false });
    await channel.close();
    expect(node.commands.map((command) => command.channel)).to.deep.equal(["open", "remote", "close"]);
    for (const command of node.commands.slice(0, 2)) expect(command.remote).to.deep.include(remote);
  });

  it("is given the role and fingerprint in the one spelling that it acts on", async () => {
    const dtls = { fingerprint: DTLS.fingerprint.hash, setup: "passive" };
    const channel = await projectrtp.openchannel({ remote: { ...peer, dtls } });
    channel.remote({ ...peer, dtls });
    await channel.close();
    for (const { remote } of node.commands.slice(0, 2)) {
      expect(remote.dtls.mode).to.equal("passive");
      expect(remote.dtls.fingerprint.hash).to.include(DTLS.fingerprint.hash);
    }
  });

  it("keeps no channel with a dtls that it would take unverified, or as plain RTP", async () => {
    const channel = await projectrtp.openchannel();
    for (const mistake of [{ fingerprint: "" }, { fingerprint: { hash: "" } }, { mode: undefined }]) {
      const remote = { ...peer, dtls: { ...DTLS, ...mistake } };
      expect(() => channel.remote(remote)).to.throw(Error, "dtls");
      expect((await rejection(projectrtp.openchannel({ remote }))).message).to.include("dtls");
    }
    await channel.close();
    expect(count("remote")).to.equal(0);
    await until(() => count("close") === count("open"), "every channel to be closed");
  });
});
