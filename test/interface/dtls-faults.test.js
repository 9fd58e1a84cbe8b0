const { expect } = require("chai");

const { noise } = require("../support/audio");
const { ChildEngine } = require("../support/child-engine");
const { DtlsCall, connectedCall } = require("../support/dtls-call");
const { fragmenter, helloIn, messageIn, recordsOf } = require("../support/dtls-records");
const { describeTogether } = require("../support/engine");
const { openChannel, openLeg } = require("../support/leg");
const { distinct } = require("../support/packets");
const { settle, sleep, until } = require("../support/wait");
const { soupOf } = require("../support/wav");
const { Wire } = require("../support/wire");
const { expectMuteToTheEnd, openWired, statsWhen } = require("../support/wired-leg");

const WRONG = Array(32).fill("AB").join(":");
const CHANGE_CIPHER_SPEC = 20;
/** In the clear, as anyone could send it: a fatal `handshake_failure`. */
const ALERT = Buffer.from("15fefd0000000000000fff00020228", "hex");

const holds = (name) => (raw) => messageIn([{ raw }], name) !== undefined;
const finishes = (raw) => recordsOf(raw).some(([type]) => type === CHANGE_CIPHER_SPEC);

/** Runs a handshake, and then a call, over a path that `interfere` has set up. */
async function expectToConnect(interfere) {
  const call = await DtlsCall.open();
  interfere(call);
  await call.connect();
  await call.expectPrivateAudio();
  for (const end of call.ends) expect(end.outcomes).to.have.length(1);
  return call;
}

async function expectToSurviveLosing(sender, isLost) {
  let lost = false;
  await expectToConnect((call) => {
    call[sender].route = (raw, deliver) => (!lost && isLost(raw) ? (lost = true) : deliver(raw));
  });
  expect(lost, "whether anything was lost").to.equal(true);
}

async function expectMismatch(doubter, fingerprint) {
  const call = await DtlsCall.open();
  const end = call[doubter];
  await end.signal({ dtls: { fingerprint, mode: end.mode } });
  await end.other.signal();
  const { event, reason } = await end.outcome();
  expect([event, reason.split(/[: ]/)[0]]).to.deep.equal(["failed", "fingerprint-mismatch"]);

  call.server.channel.play(soupOf(noise(200)));
  await call.phone.peer.say(noise(200));
  await settle();
  const { security, in: inbound, out } = await end.channel.stats();
  expect([security.state, security.suite, inbound.count, out.count]).to.deep.equal([
    "failed",
    undefined,
    0,
    0,
  ]);
  expect(end.wire.of("rtp", "rtcp")).to.be.empty;
  expect(call.phone.peer.packets).to.be.empty;
  expect(end.all).to.not.include("close");
  return call;
}

describeTogether("a DTLS handshake", 25_000, {
  async "fails after 10 s without an answer, in either role, and leaves the channel open and mute"() {
    const { fingerprint } = (await openChannel()).local.dtls;
    const unanswered = async (mode) => {
      const started = performance.now();
      const leg = await openWired({ remote: { dtls: { fingerprint, mode } } });
      const { event, reason } = await until(() => leg.security[0], "the failure", 15_000);
      expect(performance.now() - started).to.be.above(9900);
      expect([event, reason.split(/[: ]/)[0]]).to.deep.equal(["failed", "timeout"]);
      leg.channel.play(soupOf(noise(100)));
      await leg.peer.say(noise(60));
      expect((await leg.channel.stats()).security.state).to.equal("failed");
      await expectMuteToTheEnd(leg);
      expect(leg.log.at(-1)).to.equal("close requested");
      expect(leg.security).to.have.length(1);
    };
    await Promise.all(["active", "passive"].map(unanswered));
  },

  "survives the loss of the client's hello": () => expectToSurviveLosing("client", holds("clientHello")),
  "survives the loss of the server's hello": () => expectToSurviveLosing("server", holds("serverHello")),
  "survives the loss of the client's last flight": () => expectToSurviveLosing("client", finishes),
  "survives the loss of the server's last flight": () => expectToSurviveLosing("server", finishes),

  "survives every datagram coming twice, and again late"() {
    return expectToConnect(({ ends }) => {
      for (const end of ends) {
        end.route = (raw, deliver) => {
          deliver(raw);
          deliver(raw);
          setTimeout(deliver, 100, raw);
        };
      }
    });
  },

  "survives a delay that makes both ends repeat themselves"() {
    return expectToConnect(({ ends }) => {
      for (const end of ends) end.route = (raw, deliver) => setTimeout(deliver, 600, raw);
    });
  },

  "survives messages cut into many datagrams"() {
    return expectToConnect(({ ends }) => {
      for (const end of ends) {
        const split = fragmenter(60);
        end.route = (raw, deliver) => split(raw).forEach(deliver);
      }
    });
  },

  "survives a hello whose pieces come in reverse"() {
    return expectToConnect(({ client }) => {
      const split = fragmenter(100);
      client.route = (raw, deliver) => {
        (holds("clientHello")(raw) ? split(raw).reverse() : split(raw)).forEach(deliver);
      };
    });
  },

  async "keeps a hello that comes before remote(), even one in pieces"() {
    for (const size of [1000, 100]) {
      const call = await DtlsCall.open();
      const { client, server } = call;
      const split = fragmenter(size);
      let early = true;
      // Repeats are withheld, so only the early hello can have been answered.
      client.route = (raw, deliver) => {
        if (early || server.wire.of("dtls").length > 0) split(raw).forEach(deliver);
        early = false;
      };
      await client.signal();
      await client.wire.waitFor(1, "dtls");
      await settle();
      expect(server.wire.datagrams).to.be.empty;
      await server.signal();
      await (await call.connected()).expectPrivateAudio(60);
    }
  },

  async "carries on through remote() and a mix while it is under way"() {
    const call = await DtlsCall.open();
    const { client, server } = call;
    const held = [];
    server.route = (raw, deliver) => held.push(() => deliver(raw));
    for (const end of [client, server]) await end.signal();
    await until(() => held.length > 0, "the server's answer");

    // Of two channels opened in a row, at least one is on another worker.
    for (const other of [await openLeg(), await openLeg()]) {
      await other.channel.mix(server.channel);
      await other.event("mix start");
      await other.close();
    }
    for (const end of call.ends) await end.signal();
    server.route = (raw, deliver) => deliver(raw);
    for (const release of held) release();
    await call.connected();
    server.channel.unmix();
    await server.channel.stats();
    await call.expectPrivateAudio();

    const hellos = client.wire.of("dtls").filter(({ raw }) => holds("clientHello")(raw));
    expect(distinct(hellos.map((hello) => helloIn([hello], "clientHello").random))).to.have.length(1);
  },

  "fails on a server that expects another certificate": () => expectMismatch("server", { hash: WRONG }),
  "fails on a client that expects another certificate": () => expectMismatch("client", { hash: WRONG }),
  "verifies a fingerprint given as a string": () => expectMismatch("server", `sha-256 ${WRONG}`),
  "verifies a fingerprint of another hash": () => expectMismatch("client", `sha-512 ${WRONG}:${WRONG}`),

  async "can be tried again with the right fingerprint"() {
    const call = await expectMismatch("client", WRONG);
    const { client, server } = call;
    for (const end of [server, client]) await end.signal({ dtls: { ...end.dtls, id: "c".repeat(20) } });
    for (const end of call.ends) await statsWhen(end, ({ security }) => security.state === "secure");
    await call.expectPrivateAudio();
  },

  async "gives no keys if the hello was changed on its way"() {
    const { client, server, ends } = await DtlsCall.open();
    client.route = (raw, deliver) => {
      const copy = Buffer.from(raw);
      if (holds("clientHello")(raw)) {
        const profiles = helloIn([{ raw }], "clientHello").extensions.get(14);
        copy.fill(Buffer.of(0, 2), raw.indexOf(profiles) + 2, raw.indexOf(profiles) + profiles.length - 1);
      }
      deliver(copy);
    };
    for (const end of [server, client]) await end.signal();
    for (const end of ends) {
      expect(await end.outcome()).to.include({ event: "failed" });
      expect((await end.channel.stats()).security.state).to.equal("failed");
    }
    expect((await server.outcome()).reason).to.match(/^handshake/);
  },

  async "is not spoilt by a stranger's hello and alerts, before or after remote()"() {
    const [hello] = (await connectedCall()).client.wire.of("dtls");
    const call = await DtlsCall.open();
    const intrude = async () => {
      for (const { channel } of call.ends) {
        const stranger = (await Wire.open()).aimAt(channel);
        for (const raw of [hello.raw, ALERT, hello.raw]) stranger.send(raw);
      }
      await settle();
    };
    await intrude();
    let open = false;
    call.client.route = (raw, deliver) => open && deliver(raw);
    for (const end of call.ends) await end.signal();
    await intrude();
    open = true;
    await (await call.connected()).expectPrivateAudio();
  },

  async "is not spoilt by a stranger who finishes one first, with another certificate"() {
    const engine = await ChildEngine.start();
    const call = await DtlsCall.open();
    const { client, server } = call;
    await server.signal();
    const dtls = { fingerprint: server.channel.local.dtls.fingerprint, mode: "active" };
    const remote = { address: "127.0.0.1", port: server.channel.local.port, dtls };
    const stranger = await openChannel([{ remote }], engine);
    expect(stranger.local.dtls.fingerprint).to.not.equal(dtls.fingerprint);
    await sleep(1000);
    await client.signal();
    await (await call.connected()).expectPrivateAudio();
    expect((await stranger.stats()).in.count).to.equal(0);
  },

  async "once finished, is not undone by a replay of itself or a forged alert"() {
    const call = await connectedCall();
    for (const end of call.ends) {
      for (const raw of [...end.other.wire.of("dtls").map((datagram) => datagram.raw), ALERT])
        end.wire.send(raw);
    }
    await settle();
    await call.expectPrivateAudio();
    for (const end of call.ends) expect(end.outcomes).to.have.length(1);
  },
});
