const net = require("node:net");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");
const { createmessage, newstate, parsemessage } = require("rtpmesh/lib/message");
const { interface: Nodes, rtpnode } = require("rtpmesh/lib/node");
const { interface: Servers, rtpserver } = require("rtpmesh/lib/server");
const sinon = require("sinon");

const { defer } = require("../../support/cleanup");
const { rejection } = require("../../support/errors");
const { inFreshProcess } = require("../../support/programs");
const { until } = require("../../support/wait");
const { PlainNode } = require("../support/mock-plain");
const { frame, listenTcp, rawFrame } = require("../support/mock-wire");
const { expectServing, keptLog, listeningNode, reaches, useOneProcess } = require("../support/one-process");

const { node, proxy, server } = projectrtp;

async function opensLocally(params) {
  const channel = await projectrtp.openchannel(params);
  const closing = channel.close();
  await closing;
  return closing === true;
}

describe("the lib/ paths", () => {
  const EXPORTS = {
    message: ["createmessage", "newstate", "parsemessage"],
    server: ["interface", "rtpserver"],
    node: ["interface", "rtpnode"],
  };

  for (const [name, keys] of Object.entries(EXPORTS)) {
    it(`give one lib/${name}, with and without .js, to require and import`, async () => {
      const required = require(`rtpmesh/lib/${name}`);
      expect(required).to.have.keys(keys);
      expect(require(`rtpmesh/lib/${name}.js`)).to.equal(required);
      for (const suffix of ["", ".js"]) {
        const imported = await import(`rtpmesh/lib/${name}${suffix}`);
        for (const key of keys) expect(imported[key], key).to.be.a("function").and.equal(required[key]);
      }
    });
  }
});

describe("lib/message", () => {
  it("writes 0x33, two zeros, a 16-bit length in bytes and the JSON", () => {
    expect(createmessage({ a: "é" }).toString("hex")).to.equal("330000000a7b2261223a22c3a9227d");
    const longest = { a: "x".repeat(65535 - 8) };
    expect(createmessage(longest).equals(frame(longest))).to.equal(true);
    expect(() => createmessage({ a: `${longest.a}x` })).to.throw(RangeError);
  });

  it("calls back at once for each message, however they are split or joined", () => {
    const messages = [{ a: "é€" }, {}, { long: "x".repeat(40_000) }, { b: [1, null] }];
    const bytes = Buffer.concat(messages.map((message) => frame(message)));
    for (const size of [1, 2, 3, 5, 6, 17, 1000, bytes.length]) {
      const [state, parsed] = [newstate(), []];
      for (let at = 0; at < bytes.length; at += size) {
        parsemessage(state, bytes.subarray(at, at + size), (message) => parsed.push(message));
      }
      expect(parsed).to.deep.equal(messages);
    }
  });

  it("throws on a bad header or bad JSON", () => {
    for (const bytes of [Buffer.from("GET / HTTP/1.1"), rawFrame(0, "{"), rawFrame(2, "{}")]) {
      expect(() => parsemessage(newstate(), bytes, () => expect.fail("parsed"))).to.throw(/frame|JSON/);
    }
  });
});

describe("projectrtp.server, node and proxy", () => {
  useOneProcess();

  it("listen gives the one server, and channels are remote until it is destroyed", async () => {
    const listening = await server.listen(0, "127.0.0.1");
    expect(listening).to.be.instanceOf(rtpserver);
    for (const source of [server, proxy, Servers, Servers.create()]) expect(source.get()).to.equal(listening);
    expect((await rejection(projectrtp.openchannel())).message).to.equal("No available RTP nodes");
    expect(await opensLocally({ forcelocal: true })).to.equal(true);

    const mock = await PlainNode.dial(listening.port);
    await reaches(mock, "active");
    expect(await opensLocally()).to.equal(false);
    const destroyed = listening.destroy();
    expect([server.get(), server.nodes(), server.stats()]).to.deep.equal([undefined, [], { nodecount: 0 }]);
    await listenTcp(() => {}, listening.port);
    expect(await opensLocally()).to.equal(true);
    expect(destroyed).to.be.a("promise");
    await mock.wire.ended();
  });

  it("listen keeps trying while the port is busy", async () => {
    const [squatter, logger] = [await listenTcp(() => {}), keptLog()];
    const { port } = squatter.address();
    const listening = server.listen(port, "127.0.0.1", undefined, { logger });
    await logger.warned(/in use/);
    squatter.close();
    expect((await listening).port).to.equal(port);
  });

  for (const [name, list] of Object.entries({ server, proxy })) {
    it(`${name} adds, reads, replaces and clears the list`, async () => {
      const [a, b] = [await PlainNode.listen(), await PlainNode.listen()];
      expect(list.addnode(a.address)).to.be.instanceOf(rtpserver).and.equal(list.get());
      await expectServing(a);
      list.addnode(b.address);
      expect(list.getnodes()).to.deep.equal([a.address, b.address]);
      list.setnodes([b.address]);
      expect(list.getnodes()).to.deep.equal([b.address]);
      await expectServing(b);
      expect(list.nodes().map(({ instance }) => instance)).to.deep.equal([b.instance]);
      list.clearnodes();
      expect(list.getnodes()).to.deep.equal([]);
      expect(await opensLocally()).to.equal(true);
      await list.addnode(a.address).destroy();
      expect(await opensLocally()).to.equal(true);
    });
  }

  it("proxy makes one process both server and node", async () => {
    expect(proxy.stats()).to.deep.equal({ server: { nodecount: 0 }, node: {} });
    const listening = await proxy.listen(undefined, undefined, 0);
    const arrival = listening.waitfornewconnection();
    const connected = await proxy.connect(listening.port);
    await arrival;
    expect(connected).to.be.instanceOf(rtpnode).and.equal(proxy.node()).and.equal(node.get());
    expect(proxy.stats()).to.deep.equal({ server: { nodecount: 1 }, node: {} });
    expect(proxy.nodes()[0].status).to.include({ instance: connected.instance, workercount: 2 });
    await expectServing(connected);
    expect(connected.destroy()).to.equal(undefined);
    expect(node.get()).to.equal(undefined);
    await until(() => server.stats().nodecount === 0, "the node to go");
  });

  it("defaults to 127.0.0.1:9002", async () => {
    // That port is not the test's, so nothing may really be bound or dialled.
    defer(() => sinon.restore());
    const listen = sinon.stub(net.Server.prototype, "listen").throws(new Error("stubbed"));
    const connect = sinon.stub(net, "connect").throws(new Error("stubbed"));
    for (const source of [proxy, server, node]) await rejection(source.listen());
    expect(listen.args).to.deep.equal(Array(3).fill([9002, "127.0.0.1"]));
    for (const source of [proxy, node]) {
      void source.connect();
      Nodes.destroy();
    }
    expect(connect.args).to.deep.equal(Array(2).fill([{ host: "127.0.0.1", port: 9002 }]));
  });

  it("lib/node makes a node on a given engine, and clean() forgets it without stopping it", async () => {
    const engine = { stats: projectrtp.stats, openchannel: sinon.spy(projectrtp.openchannel) };
    const made = await Nodes.create(engine).listen("127.0.0.1", 0);
    defer(() => made.destroy());
    expect(node.get()).to.equal(made);
    Nodes.clean();
    expect(node.get()).to.equal(undefined);
    server.addnode({ host: "127.0.0.1", port: made.port });
    await expectServing(made);
    expect(engine.openchannel.callCount).to.equal(1);
  });

  it("rejects bad addresses and options, naming them", async () => {
    expect(() => server.addnode("host")).to.throw(TypeError, /node/);
    expect(() => server.addnode({ url: "http://127.0.0.1" })).to.throw(RangeError, /url/);
    expect(() => server.configure({ placement: "best" })).to.throw(/placement/);
    expect(() => node.configure({ secret: "" })).to.throw(RangeError, /secret/);
    expect((await rejection(server.listen("tls://127.0.0.1:0"))).message).to.match(/tls\.cert/);
    expect(await opensLocally()).to.equal(true);
  });

  it("a process that is only a server never loads the addon, and exits by itself", async () => {
    const ports = [(await listeningNode()).port, (await listeningNode()).port];
    const result = await inFreshProcess(async (ports) => {
      const { projectrtp } = require("rtpmesh");
      projectrtp.server.setnodes(ports.map((port) => ({ url: `tcp://127.0.0.1:${port}` })));
      const [a, b] = [await projectrtp.openchannel(), await projectrtp.openchannel()];
      const mixed = await a.mix(b);
      a.createWriteStream()
        .on("error", () => {})
        .end(Buffer.alloc(320));
      a.createReadStream().resume();
      await a.stats();
      projectrtp.stats();
      await projectrtp.shutdown();
      return { mixed, addon: Object.keys(require.cache).some((file) => /rtpmesh[^/]*\.node$/.test(file)) };
    }, ports);
    expect(result).to.deep.equal({ mixed: true, addon: false });
  });
});
