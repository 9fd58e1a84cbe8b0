const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { expectMixMinus, hum } = require("../support/audio");
const { cleanUp, defer } = require("../support/cleanup");
const { DtlsCall } = require("../support/dtls-call");
const { startEngine, stopEngine } = require("../support/engine");
const { rejection } = require("../support/errors");
const { mix, openChannel } = require("../support/leg");
const { distinct } = require("../support/packets");
const { isBound } = require("../support/ports");
const { check, credentials } = require("../support/stun");
const { echoing, expectCarried, openSecure, openWired } = require("../support/wired-leg");

const INTERFACES = {
  inside: { bind: "127.0.0.2" },
  outside: { bind: "127.0.0.3", address: "127.0.0.33" },
  six: { bind: "::1" },
};

async function openOn(name, open = openWired) {
  const { bind } = INTERFACES[name];
  const leg = await open({ interface: name, address: bind === "::1" ? bind : "127.0.0.1" });
  leg.peer.aimAt(leg.channel, bind);
  return leg;
}

const sourcesOf = ({ peer }) => distinct(peer.wire.datagrams.map(({ from }) => from.address));

describe("named interfaces", () => {
  before(() => startEngine({ bind: "127.0.0.1", interfaces: INTERFACES }));
  afterEach(cleanUp);
  after(stopEngine);

  for (const [name, { bind, address = bind }] of Object.entries(INTERFACES)) {
    it(`bind both ports to ${bind} alone, send everything from there, and advertise ${address}`, async () => {
      const leg = await echoing(openOn(name));
      const { channel, peer } = leg;
      expect(channel.local.address).to.equal(address);
      for (const port of [channel.local.port, channel.local.port + 1]) {
        expect([await isBound(port, bind), await isBound(port, "127.0.0.1")]).to.deep.equal([true, false]);
      }
      await check(peer.wire, credentials(channel));
      await expectCarried(peer);
      await leg.close();
      await peer.reportWith("BYE");
      expect(sourcesOf(leg)).to.deep.equal([bind]);
    });
  }

  it("leave a channel that names none as it was", async () => {
    const leg = await echoing(openWired());
    expect(leg.channel.local.address).to.equal("127.0.0.1");
    expect(await isBound(leg.channel.local.port, "127.0.0.2")).to.equal(false);
    await expectCarried(leg.peer);
  });

  it("keep their address through setaddress", async () => {
    projectrtp.setaddress("127.0.0.9");
    defer(() => projectrtp.setaddress("127.0.0.1"));
    const channels = [await openChannel(), await openChannel([{ interface: "inside" }])];
    expect(channels.map(({ local }) => local.address)).to.deep.equal(["127.0.0.9", "127.0.0.2"]);
  });

  it("are bridged to each other, across families and under SRTP", async () => {
    for (const names of [
      ["inside", "outside"],
      ["outside", "six"],
    ]) {
      const legs = [await openOn(names[0]), await openOn(names[1], openSecure)];
      await mix(...legs);
      for (const [from, to] of [legs, legs.toReversed()]) await expectCarried(from.peer, to.peer);
      expect(legs.flatMap(sourcesOf)).to.deep.equal(names.map((name) => INTERFACES[name].bind));
    }
  });

  it("share a conference", async () => {
    const legs = [];
    for (const name of Object.keys(INTERFACES)) legs.push(await openOn(name));
    for (const leg of legs.slice(1)) await mix(legs[0], leg);
    hum(legs, [440, 700, 1200]);
    await expectMixMinus(legs, [440, 700, 1200]);
  });

  it("carry a DTLS handshake", async () => {
    const call = await DtlsCall.open({ interface: "inside" }, { interface: "outside" });
    call.client.wire.aimAt(call.client.channel, "127.0.0.2");
    call.server.wire.aimAt(call.server.channel, "127.0.0.3");
    await (await call.connect()).expectPrivateAudio();
  });

  it("reject a name that is not theirs, and lose no port by it", async () => {
    const { available } = projectrtp.stats().channel;
    for (const name of ["elsewhere", "INSIDE", "", "constructor", "__proto__"]) {
      expect((await rejection(openChannel([{ interface: name }]))).message, name).to.include("interface");
    }
    expect(projectrtp.stats().channel.available).to.equal(available);
  });
});
