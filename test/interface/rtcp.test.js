const { expect } = require("chai");

const { G722 } = require("../../examples/phone");
const { noise } = require("../support/audio");
const { describeTogether } = require("../support/engine");
const { mix, openLeg } = require("../support/leg");
const { distinct, payloadOf } = require("../support/packets");
const { report } = require("../support/rtcp");
const { CM, GCM, Srtp, inEach, newKey } = require("../support/srtp");
const { settle, until } = require("../support/wait");
const { soupOf } = require("../support/wav");
const { Wire } = require("../support/wire");
const wired = require("../support/wired-leg");

const { WiredPeer, echoing, expectCarried, openSecure, openWired, signal, statsWhen } = wired;

/** How far a stall of the machine can move a time that is measured on both sides. */
const SLACK_MS = 700;

/** Closes a leg, and resolves with its last report. */
async function farewell(leg, peer = leg.peer) {
  await leg.close();
  return peer.reportWith("BYE");
}

function expectRoute({ component, from }, { channel }, expected) {
  expect({ to: component, from: from.port - channel.local.port }).to.deep.equal({
    to: expected,
    from: expected,
  });
}

describeTogether("the RTCP that a channel sends", 20_000, {
  async "is an empty receiver report and a name, between the ports above, while nothing has flowed"() {
    const opened = performance.now();
    const leg = await openWired();
    const first = await leg.peer.reportWith("SDES");
    expect(first).to.deep.include({ types: ["RR", "SDES"], ssrc: leg.channel.local.ssrc, blocks: [] });
    expect(first.at - opened).to.be.above(990);
    expect(first.cname).to.match(/^[!-~]{8,}$/);
    expectRoute(first, leg, 1);

    const last = await farewell(leg);
    expect(last).to.deep.include({ types: ["RR", "SDES", "BYE"], ssrc: first.ssrc, cname: first.cname });
    expect((await farewell(await openWired())).cname).to.not.equal(first.cname);
    expect(leg.peer.reports.filter(({ types }) => types.includes("BYE"))).to.have.length(1);
    expect((await leg.event("close")).stats.out.count).to.equal(0);
  },

  async "is a sender report that ties the RTP clock to the wall clock"() {
    const leg = await openWired({ codec: G722 });
    leg.channel.play({ ...soupOf(noise(100)), loop: true });
    const { types, sender, at } = await leg.peer.reportWith("SR");
    expect(types).to.deep.equal(["SR", "SDES"]);
    expect(sender.wallMs).to.be.closeTo(Date.now() - (performance.now() - at), SLACK_MS);
    expect(sender.octets).to.equal(160 * sender.packets);
    const latest = (await leg.peer.waitFor(sender.packets))[sender.packets - 1];
    expect(((sender.timestamp - latest.timestamp) | 0) / 8).to.be.within(-20, SLACK_MS);

    const { sender: later } = await farewell(leg);
    expect(((later.timestamp - sender.timestamp) | 0) / 8).to.be.closeTo(
      later.wallMs - sender.wallMs,
      SLACK_MS,
    );
  },

  async "counts the packets and payload octets of a bridge, digits included"() {
    const [a, b] = [await openWired(), await openWired()];
    await mix(a, b);
    await expectCarried(a.peer, b.peer);
    await a.peer.press("1");
    await b.peer.waitFor(14, "dtmf");
    const { types, sender } = await farewell(b);
    expect(types).to.deep.equal(["SR", "SDES", "BYE"]);
    expect(sender).to.include({ packets: 24, octets: payloadOf(b.peer.packets).length });
    expect((await farewell(a)).types).to.deep.equal(["RR", "SDES", "BYE"]);
  },

  async "counts those of a conference"() {
    const legs = [await openWired(), await openLeg(), await openLeg()];
    for (const leg of legs.slice(1)) await mix(legs[0], leg);
    await legs[1].peer.say(noise(200));
    await legs[0].peer.waitFor(5);
    const { sender } = await farewell(legs[0]);
    const { count } = (await legs[0].event("close")).stats.out;
    expect(sender).to.include({ packets: count, octets: 160 * count });
  },

  async "has a block about the peer, whose fraction covers only the time since the last"() {
    const leg = await openWired();
    const { peer } = leg;
    // The next report is then at least two seconds away, so each burst falls within one interval.
    await peer.reportWith("RR");
    peer.stream.sequence = 65530;
    peer.send(peer.packetize(noise(400)).toSpliced(8, 5));
    const { blocks } = await until(() => peer.reports[1], "the second report");
    expect(blocks).to.have.length(1);
    const about = { ssrc: peer.stream.ssrc, lost: 5, lsr: 0, dlsr: 0 };
    expect(blocks[0]).to.include({ ...about, fraction: 64, highest: 65549 });
    // In a burst, each packet is 160 ticks early.
    expect(blocks[0].jitter).to.be.within(40, 8 * SLACK_MS);

    peer.send(peer.packetize(noise(200)));
    await leg.counted();
    expect((await farewell(leg)).blocks[0]).to.include({ ...about, fraction: 0, highest: 65559 });
  },

  async "says which sender report came last, and how long ago"() {
    const leg = await openWired();
    const { channel, peer } = leg;
    await peer.say(noise(100));
    const sentAt = performance.now();
    peer.sendRtcp(report(peer.stream.ssrc, [{ ssrc: channel.local.ssrc }], [0x11112222, 0x33334444]));
    await statsWhen(leg, ({ rtcp }) => rtcp?.out.valid);
    const seenAt = performance.now();
    await peer.say(noise(400));
    const closedAt = performance.now();
    const { blocks, at } = await farewell(leg);
    expect(blocks[0].lsr).to.equal(0x22223333);
    expect(blocks[0].dlsr / 65.536).to.be.within(closedAt - seenAt - 20, at - sentAt + 20);
  },

  async "goes only between the RTP ports with rtcpmux"() {
    const leg = await echoing(openWired({ remote: { rtcpmux: true } }));
    await expectCarried(leg.peer);
    await leg.peer.reportWith("SDES");
    await farewell(leg);
    for (const each of leg.peer.reports) expectRoute(each, leg, 0);
    expect((await leg.event("close")).stats.out.count).to.equal(10);
  },

  async "follows a change of rtcpmux, also in a mix"() {
    for (const rtcpmux of [true, false]) {
      const leg = await openWired({ remote: { rtcpmux: !rtcpmux } });
      await mix(leg, await openLeg());
      await signal(leg, { rtcpmux });
      expectRoute(await farewell(leg), leg, rtcpmux ? 0 : 1);
    }
  },

  async "goes to rtcpport, if that is given"() {
    const listener = await WiredPeer.open();
    const leg = await openWired({ remote: { rtcpport: listener.wire.endpoint.port } });
    await expectCarried((await echoing(leg)).peer);
    const { component, from } = await farewell(leg, listener);
    expect([component, from.port]).to.deep.equal([0, leg.channel.local.port + 1]);
    expect(leg.peer.reports).to.be.empty;
  },

  async "follows the peer's media to another address"() {
    const leg = await echoing(openWired());
    const actual = (await WiredPeer.open({ address: "::1" })).aimAt(leg.channel);
    await expectCarried(actual);
    expectRoute(await farewell(leg, actual), leg, 1);
  },

  async "is not drawn away by a stranger's"() {
    const leg = await echoing(openWired());
    const stranger = (await Wire.open("127.0.0.2")).aimAt(leg.channel);
    await expectCarried(leg.peer);
    for (const component of [0, 1]) stranger.send(report(leg.peer.stream.ssrc), component);
    await expectCarried(leg.peer);
    await farewell(leg);
    expect(stranger.datagrams).to.be.empty;
  },

  async "carries on during hold"() {
    const leg = await openWired({ direction: { send: false, recv: false } });
    expect((await leg.peer.reportWith("SDES")).types).to.deep.equal(["RR", "SDES"]);
  },

  ...inEach([CM, GCM], "is encrypted, under an index that rises and survives a re-offer", async (suite) => {
    const leg = await openSecure({ suite, remote: { rtcpmux: suite === GCM } });
    await leg.peer.reportWith("RR");
    await signal(leg, { srtp: leg.key, local: { srtp: leg.channel.local.srtp }, rtcpmux: suite === GCM });
    await farewell(leg);
    await settle();
    const { reports } = leg.peer;
    expect(distinct(reports.map(({ index }, i) => index - i))).to.have.length(1);
    for (const each of reports) expectRoute(each, leg, suite === GCM ? 0 : 1);
  }),

  // Under one key, an index used twice would give away both packets.
  async "never uses an index again while our key stays, whatever becomes of the peer's"() {
    const ours = newKey(GCM);
    const leg = await openWired({ remote: { srtp: newKey(GCM), local: { srtp: ours } } });
    leg.peer.inbound = new Srtp(ours);
    await leg.peer.reportWith("RR");
    await leg.configure({ secure: true });
    for (const srtp of [newKey(GCM), false, newKey(GCM)]) await signal(leg, { srtp });
    await farewell(leg);
    const indexes = leg.peer.reports.map(({ index }) => index);
    expect(distinct(indexes)).to.deep.equal(indexes);
  },
});
