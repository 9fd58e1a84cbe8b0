const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { rejection } = require("../../support/errors");
const { settle, sleep, until } = require("../../support/wait");
const { PlainNode } = require("../support/mock-plain");
const support = require("../support/one-process");

const { listeningServer, openInTurn, openKeeping, reaches, useOneProcess } = support;

const WAYS = {
  "dials in": async () => {
    const node = await PlainNode.dial((await listeningServer()).port);
    await reaches(node, "active");
    return node;
  },
  "is listed": async () => {
    const node = await PlainNode.listen();
    projectrtp.server.addnode(node.address);
    return node;
  },
};

const verb = (name) => (message) => message.channel === name;

for (const [way, start] of Object.entries(WAYS)) {
  describe(`a JSON-only node that ${way}`, () => {
    useOneProcess();
    let node;
    beforeEach(async () => (node = await start()));

    it("gets the options of an open at top level, and describes the channel", async () => {
      const params = { id: "call-1", remote: { address: "127.0.0.1", port: 4, codec: 9 }, custom: [1] };
      const { channel, events } = await openKeeping({ ...params, placement: "hash", placementkey: "k" });
      expect(node.commands).to.deep.equal([{ channel: "open", ...params }]);
      expect(channel).to.deep.include({ id: "call-1", local: { address: "127.0.0.1", port: 10002 } });
      expect(channel.uuid).to.be.a("string");
      expect(channel.connection.instance).to.equal(node.instance);
      expect(events).to.deep.equal([]);
    });

    it("gets each method as its verb, with the argument unchecked", async () => {
      const { channel } = await openKeeping();
      const odd = { anything: ["goes"] };
      const calls = [
        ["remote", { remote: odd }],
        ["play", { soup: odd }],
        ["dtmf", { digits: "12#" }],
        ...["record", "playrecord", "direction", "transcribe"].map((name) => [name, { options: odd }]),
        ...["unmix", "echo", "stopplay", "pauseplay", "resumeplay"].map((name) => [name, {}]),
      ];
      for (const [name, fields] of calls) {
        expect(channel[name](...Object.values(fields)), name).to.equal(name === "remote" ? undefined : true);
      }
      await channel.close("a reason that it would not know");
      const { id, uuid } = channel;
      const expected = [...calls, ["close"]].map(([name, rest]) => ({ channel: name, id, uuid, ...rest }));
      expect(node.commands.slice(1)).to.deep.equal(expected);
      expect(channel.history).to.have.length(node.commands.length + 2);
      expect(channel.echo()).to.equal(false);
    });

    it("gets long strings of digits in pieces that it will not drop", async () => {
      const { channel } = await openKeeping();
      channel.dtmf("0123456789*#ABCD0123456");
      await channel.close();
      const pieces = node.commands.filter(verb("dtmf")).map(({ digits }) => digits);
      expect(pieces).to.deep.equal(["0123456789", "*#ABCD0123", "456"]);
    });

    it("opens a companion on the same connection, with a new id, and mixes the two", async () => {
      const { channel } = await openKeeping({ id: "first" });
      const other = await channel.openchannel({ id: "first" });
      expect(other.id).to.not.equal("first");
      expect(other.connection).to.equal(channel.connection);
      expect(node.wires).to.have.length(1);
      const results = [channel.mix(), channel.mix({}), channel.mix(other)];
      for (const result of results) expect(result).to.be.a("promise");
      expect(await Promise.all(results)).to.deep.equal([false, false, true]);
      expect(await node.wire.take(verb("mix"))).to.deep.equal({
        channel: "mix",
        id: "first",
        uuid: channel.uuid,
        other: { id: other.id, uuid: other.uuid },
      });
    });

    it("has its events stamped and passed on, by id alone and whatever they lack", async () => {
      const { channel, events } = await openKeeping();
      const { id } = channel;
      node.raise(channel, { action: "telephone-event", event: "5" });
      node.raise(channel, { error: "Unknown method" });
      node.raise({ id: "nobody's" }, { action: "play" });
      for (const action of ["record", "novel", "error", "close"]) node.wire.send({ action, id });
      await until(() => events.at(-1)?.action === "close", "the close");
      const actions = events.map(({ action }) => action);
      expect(actions).to.deep.equal(["telephone-event", "record", "novel", "error", "close"]);
      expect(events[0]).to.include({ event: "5", id, uuid: channel.uuid });
      expect(events[0].status.instance).to.equal(node.instance);
      for (const { now, timestamp } of events) expect(now).to.deep.equal(new Date(timestamp));
    });

    it("may answer an open without local or status", async () => {
      node.onOpen = (wire, { id }) => wire.send({ action: "open", id, uuid: "bare" });
      expect(await projectrtp.openchannel()).to.include({ uuid: "bare", local: undefined });
    });

    it("fails only the open that it refuses, though the reply has no id", async () => {
      node.onOpen = (wire, msg) => node.send(wire, { error: "open failed: no ports", msg });
      expect((await rejection(projectrtp.openchannel())).message).to.equal("open failed: no ports");
      node.onOpen = (wire, request) => node.accept(wire, request);
      await projectrtp.openchannel();
    });

    it("makes close() reject if it does not answer in time", async () => {
      const { channel } = await openKeeping();
      node.onClose = () => {};
      const { message } = await rejection(channel.close({ timeout: 50 }));
      expect(message).to.equal("timed out waiting for close");
    });

    it("has its channels closed once when its connection is reset", async () => {
      const { events, event } = await openKeeping();
      node.wire.socket.resetAndDestroy();
      expect(await event("close")).to.include({ reason: "node-lost" });
      await settle();
      expect(events).to.have.length(1);
    });

    it("shows its latest status in nodes()", async () => {
      const { channel, event } = await openKeeping();
      node.channel = { current: 7, available: 93 };
      node.raise(channel, { action: "play" });
      await event("play");
      const [{ instance, status }, ...others] = projectrtp.server.nodes();
      expect([instance, status.channel, others]).to.deep.equal([node.instance, node.channel, []]);
    });

    it("is sent no heartbeat, stream, setting or request for figures", async () => {
      const { channel } = await openKeeping();
      expect(() => channel.configure({ mute: true })).to.throw(/only the projectrtp protocol/);
      expect((await rejection(channel.stats())).message).to.match(/only the projectrtp protocol/);
      channel.createReadStream().on("error", () => {});
      channel.createWriteStream().on("error", () => {});
      // Longer than the period of a heartbeat.
      await sleep(700);
      expect(node.commands).to.have.length(1);
    });
  });
}

describe("JSON-only nodes", () => {
  useOneProcess();

  it("are usable before their hello, and stay connected with no channels", async () => {
    const server = await listeningServer();
    const arrival = server.waitfornewconnection();
    const node = await PlainNode.dial(server.port, { hello: false });
    await arrival;
    expect(projectrtp.server.stats()).to.deep.equal({ nodecount: 1 });
    await (await projectrtp.openchannel()).close();
    await settle();
    expect(node.wire.closed).to.equal(false);
    node.wire.socket.end();
    await until(() => projectrtp.server.stats().nodecount === 0, "the node to go");
  });

  it("are dialled for each open if listed, and hung up on after its last companion", async () => {
    const node = await WAYS["is listed"]();
    await settle();
    expect(node.wires).to.have.length(0);
    const [first, second] = await openInTurn(2);
    const companion = await first.openchannel();
    expect(first.connection).to.not.equal(second.connection);
    await first.close();
    await settle();
    expect(node.wires.map(({ closed }) => closed)).to.deep.equal([false, false]);
    await companion.close();
    await node.wires[0].ended();
    expect(node.wires[1].closed).to.equal(false);
  });

  it("cannot mix with each other, and the caller is told", async () => {
    const { port } = await listeningServer();
    const [nodes, channels, warnings] = [[await PlainNode.dial(port), await PlainNode.dial(port)], [], []];
    for (const node of nodes) {
      await reaches(node, "active");
      channels.push(await projectrtp.openchannel({ nodeinstance: node.instance }));
    }
    channels[0].em.on("warning", (warning) => warnings.push(warning.event));
    expect((await rejection(channels[0].mix(channels[1]))).message).to.match(/cannot mix across nodes/);
    expect(warnings).to.deep.equal(["refused"]);
  });

  it("have 5 s for an open and for a close, and a late channel is closed", async () => {
    const node = await WAYS["dials in"]();
    const { channel } = await openKeeping();
    [node.onOpen, node.onClose] = [() => {}, () => {}];
    const opens = ["slow", "late"].map((id) => projectrtp.openchannel({ id }));
    const failures = Promise.all([opens[1], channel.close()].map(rejection));
    await sleep(4100);
    node.accept(node.wire, { id: "slow" });
    expect((await opens[0]).id).to.equal("slow");
    const messages = (await failures).map(({ message }) => message);
    expect(messages).to.deep.equal(["timed out waiting for open", "timed out waiting for close"]);
    const uuid = node.accept(node.wire, { id: "late" });
    await node.wire.take((message) => message.channel === "close" && message.uuid === uuid);
  });

  it("get frames of up to 65535 bytes, and a longer one fails only its call", async () => {
    const node = await WAYS["dials in"]();
    const { channel, event } = await openKeeping();
    const text = "é".repeat(30_000);
    expect(() => channel.transcribe(text + text)).to.throw(RangeError);
    channel.transcribe(text);
    expect((await node.wire.take(verb("transcribe"))).options).to.equal(text);
    node.raise(channel, { action: "play", text });
    expect((await event("play")).text).to.equal(text);
  });
});
