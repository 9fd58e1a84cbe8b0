const { expect } = require("chai");

const { noise } = require("../support/audio");
const { DtlsCall } = require("../support/dtls-call");
const { describeTogether } = require("../support/engine");
const { expectGapless } = require("../support/packets");
const { answerTo, check, credentials, stunMessage } = require("../support/stun");
const { settle, sleep, until } = require("../support/wait");
const { soupOf } = require("../support/wav");
const { Wire } = require("../support/wire");
const wired = require("../support/wired-leg");

const { WiredPeer, applied, echoing, expectCarried, expectMuteToTheEnd, openSecure, openWired } = wired;

/** What a browser signals before it has candidates. */
const TRICKLED = { address: "0.0.0.0", port: 9, rtcpmux: true, ice: { ufrag: "peer" } };
const RESTART = { ice: { ufrag: "anew" }, local: { iceufrag: "ours", icepwd: "restarted".repeat(3) } };

const openIce = () => openWired({ remote: TRICKLED });
const connected = ({ endpoint }) => ({ action: "ice", event: "connected", ...endpoint });

function nominate({ channel }, wire, ufrag) {
  return check(wire, { ...credentials(channel, ufrag), nominate: true });
}

/** Another address of a leg's peer, which carries on the same stream. */
async function candidate({ channel, peer: { stream } }, options) {
  return Object.assign(await WiredPeer.open(options), { stream }).aimAt(channel);
}

async function expectPaths(leg, ...peers) {
  await until(() => leg.security.length >= peers.length, `${peers.length} ice events`);
  expect(leg.security).to.deep.equal(peers.map(({ wire }) => connected(wire)));
}

async function expectPromptAt({ channel }, peer) {
  const before = peer.audio.length;
  channel.play(soupOf(noise(100)));
  await peer.waitFor(before + 5);
}

/** A DTLS call whose ends both have `ice`. The relay makes the checks. */
async function browserLikeCall() {
  const call = await DtlsCall.open();
  for (const end of call.ends) await end.signal(TRICKLED);
  await settle();
  expect(call.client.wire.datagrams, "what was sent before a check").to.be.empty;
  for (const end of [call.server, call.client]) await nominate(end, end.wire);
  return call.connected();
}

describeTogether("ICE", 20_000, {
  async "sends nothing to, and takes nothing from, a signalled address that has passed no check"() {
    const leg = await openWired({ remote: { ice: TRICKLED.ice } });
    leg.channel.play({ ...soupOf(noise(100)), loop: true });
    await leg.peer.press("1");
    expect((await leg.counted(leg.peer.sent, "strangers")).in.count).to.equal(0);
    await expectMuteToTheEnd(leg);
    expect([leg.digits, leg.security]).to.deep.equal(["", []]);
  },

  async "connects on the first check, of either family, and says so once"() {
    for (const address of ["127.0.0.1", "::1"]) {
      const leg = await echoing(openWired({ address, remote: TRICKLED }));
      await check(leg.peer.wire, credentials(leg.channel));
      await expectPromptAt(leg, leg.peer);
      await nominate(leg, leg.peer.wire);
      await expectCarried(leg.peer);
      await check(leg.peer.wire, credentials(leg.channel));
      await expectPaths(leg, leg.peer);
      expect(leg.events.map(({ action }) => action)).to.not.include("ice");
    }
  },

  async "remembers a nomination that outran the peer's answer"() {
    const leg = await openWired({ remote: { address: undefined } });
    await nominate(leg, leg.peer.wire);
    await applied(leg, "remote", TRICKLED);
    await expectPromptAt(leg, leg.peer);
  },

  async "moves to a nominated address, and stays there through other checks"() {
    const leg = await openIce();
    const [chosen, spare] = [await candidate(leg, { address: "::1" }), await candidate(leg)];
    await check(leg.peer.wire, credentials(leg.channel));
    await nominate(leg, chosen.wire);
    for (const { wire } of [spare, leg.peer]) await check(wire, credentials(leg.channel));
    await expectPromptAt(leg, chosen);
    await leg.close();
    expect((await chosen.reportWith("BYE")).component).to.equal(0);
    expect([...leg.peer.packets, ...spare.packets]).to.be.empty;
    await expectPaths(leg, leg.peer, chosen);
  },

  async "follows the peer's media among checked addresses"() {
    const leg = await echoing(openIce());
    const backup = await candidate(leg);
    await nominate(leg, leg.peer.wire);
    await check(backup.wire, credentials(leg.channel));
    await expectCarried(leg.peer);
    await sleep(2000);
    await expectCarried(backup);
    await expectPaths(leg, leg.peer, backup);
    expectGapless([...leg.peer.packets, ...backup.packets]);
  },

  async "keeps out an unchecked address, even with the keys and while the peer is quiet"() {
    const leg = await echoing(openSecure({ remote: TRICKLED }));
    await nominate(leg, leg.peer.wire);
    await expectCarried(leg.peer);
    const stranger = Object.assign(await candidate(leg), { outbound: leg.peer.outbound });
    await sleep(2000);
    await stranger.say(noise(100));
    await stranger.press("6");
    expect((await leg.counted(stranger.sent, "strangers")).in.count).to.equal(10);
    await expectPromptAt(leg, leg.peer);
    expect([leg.digits, stranger.wire.datagrams]).to.deep.equal(["", []]);
  },

  async "keeps its path however many other addresses pass a check"() {
    const leg = await echoing(openIce());
    await nominate(leg, leg.peer.wire);
    for (let host = 2; host < 14; host++) {
      await check((await Wire.open(`127.0.0.${host}`)).aimAt(leg.channel), credentials(leg.channel));
    }
    await expectCarried(leg.peer);
    await expectPaths(leg, leg.peer);
  },

  async "sends no media to where the RTCP port was checked from"() {
    const leg = await openWired({ remote: { ...TRICKLED, rtcpmux: false } });
    await nominate(leg, leg.peer.wire);
    await check(leg.peer.wire, { ...credentials(leg.channel), nominate: true, component: 1 });
    await expectPromptAt(leg, leg.peer);
    await leg.close();
    expect((await leg.peer.reportWith("BYE")).component).to.equal(1);
    expect(leg.peer.wire.of("rtp").filter(({ component }) => component === 1)).to.be.empty;
    await expectPaths(leg, leg.peer);
  },

  async "keeps its path through re-offers, whatever address they name"() {
    const leg = await echoing(openIce());
    const named = await Wire.open();
    await nominate(leg, leg.peer.wire);
    for (const ice of [TRICKLED.ice, undefined]) {
      await applied(leg, "remote", { ...named.endpoint, ice });
      await expectPromptAt(leg, leg.peer);
    }
    expect(named.datagrams).to.be.empty;
    await expectPaths(leg, leg.peer);
  },

  async "can be turned off"() {
    const leg = await openIce();
    await applied(leg, "remote", { ...leg.peer.remote, ice: false });
    await expectPromptAt(leg, leg.peer);
  },

  async "restarts: the old credentials and path last until a new check nominates"() {
    const leg = await echoing(openIce());
    const [old, moved] = [credentials(leg.channel), await candidate(leg)];
    await nominate(leg, leg.peer.wire);
    await applied(leg, "remote", { ...TRICKLED, ...RESTART });
    expect(leg.channel.local).to.include(RESTART.local);
    expect(leg.channel.local.dtls.icepwd).to.equal(RESTART.local.icepwd);

    await check(leg.peer.wire, old);
    await check(moved.wire, credentials(leg.channel, "anew"));
    await expectPromptAt(leg, leg.peer);
    await expectCarried(leg.peer);
    await nominate(leg, moved.wire, "anew");
    await expectCarried(moved);

    const stale = stunMessage({ ...old, nominate: true });
    leg.peer.wire.send(stale);
    await settle();
    await expectPromptAt(leg, moved);
    expect(answerTo(stale, leg.peer.wire)).to.equal(undefined);
    await expectPaths(leg, leg.peer, moved);
  },

  async "comes before DTLS, and restarts on a new port without another handshake"() {
    const call = await browserLikeCall();
    await call.expectPrivateAudio();
    for (const end of call.ends) {
      const [before, wire] = [end.wire, (await Wire.open()).aimAt(end.channel)];
      await end.signal({ ...wire.endpoint, rtcpmux: true, ...RESTART });
      await call.expectPrivateAudio();
      end.face(wire);
      await nominate(end, wire, "anew");
      await call.expectPrivateAudio();

      expect(wire.of("dtls")).to.be.empty;
      expect(end.outcomes).to.have.length(1);
      expect(end.events.filter(({ action }) => action === "ice")).to.deep.equal(
        [before, wire].map(connected),
      );
    }
    expectGapless(call.phone.peer.packets);
  },

  async "lets no unchecked address start a DTLS handshake"() {
    const call = await DtlsCall.open();
    const { client, server } = call;
    await server.signal(TRICKLED);
    await client.signal();
    await client.wire.waitFor(1, "dtls");
    await settle();
    expect(server.wire.datagrams).to.be.empty;
    await nominate(server, server.wire);
    await (await call.connected()).expectPrivateAudio();
  },
});
