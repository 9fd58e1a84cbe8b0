const { expect } = require("chai");
const { SdpError } = require("rtpmesh/sdp");

const { PCMA, PCMU } = require("../../examples/phone");
const { expectCodedTones, expectMixMinus, expectToHear, hum, noise, sine } = require("../support/audio");
const { ILBC30, OPUS, offering } = require("../support/codecs");
const { describeTogether } = require("../support/engine");
const { Peer } = require("../support/peer");
const { negotiate, openGateway, openSdpBridge, openSdpLeg, sdpOf } = require("../support/sdp-calls");
const { CRYPTO, expectLines } = require("../support/sdp-samples");
const { encode, overhear } = require("../support/transcode");
const { settle, until } = require("../support/wait");
const { soupOf } = require("../support/wav");

const TONES = [440, 1200];

async function expectTwoWay(...legs) {
  hum(legs, TONES);
  await expectMixMinus(legs, TONES);
  for (const leg of legs) expect(leg.warnings).to.deep.equal([]);
}

/** Expects nothing to reach `deaf` in the time that 25 packets reach `other`, once the change has arrived. */
async function expectOneWay(deaf, other) {
  await deaf.channel.stats();
  await other.peer.listen(500);
  const count = deaf.peer.packets.length;
  await other.peer.listen(500);
  expect(deaf.peer.packets).to.have.length(count);
}

async function expectCoded(codec, rtpmap) {
  const [a, b] = await openSdpBridge({}, { codec: offering(codec, { pt: 98 }) });
  a.session.answer(sdpOf(a.peer, { formats: "98", lines: `a=rtpmap:98 ${rtpmap}` }));
  const payloads = await encode(codec, sine(700, 1200));
  await a.peer.pace(a.peer.wrap(payloads), 1200 / payloads.length);
  await b.peer.waitFor(50);
  expectCodedTones(b.peer.heard.subarray(8 * 300, 8 * 1000), 8000, [700]);
  hum([b], [1050]);
  expectCodedTones(await overhear(a.peer, 600), 8000, [1050], [700]);
}

function betweenSessions(profile, security) {
  return async () => {
    const [a, b] = [await openGateway({ profile, codecs: ["pcma"] }), await openGateway()];
    negotiate(a, b);
    await expectTwoWay(a, b);
    negotiate(b, a, { direction: "sendonly" });
    expect(a.session.agreed).to.include({ direction: "recvonly", codec: "pcma", security });
    await expectOneWay(b, a);
    negotiate(b, a, { direction: "sendrecv", icerestart: true });
    negotiate(a, b);
    await expectTwoWay(a, b);
    for (const { trunk, handshakes } of [a, b]) {
      expect((await trunk.stats()).security.state).to.equal(profile === "rtp" ? "plain" : "secure");
      expect(handshakes).to.deep.equal(security === "dtls" ? ["connected"] : []);
    }
  };
}

describeTogether("calls set up by SDP", 30_000, {
  async "hold for a last line of sendonly with no line break, and resume"() {
    const [a, b] = await openSdpBridge();
    a.session.answer(sdpOf(a.peer));
    await expectTwoWay(a, b);
    const answer = a.session.answer(`${sdpOf(a.peer)}a=sendonly`);
    expectLines(answer, "a=recvonly", `c=IN IP4 ${a.channel.local.address}`);
    await expectOneWay(a, b);
    a.session.answer(sdpOf(a.peer));
    await expectTwoWay(a, b);
  },

  async "change codec and event number while old packets are on their way"() {
    const [a, b] = await openSdpBridge();
    a.session.answer(sdpOf(a.peer));
    await expectTwoWay(a, b);
    a.peer.hush();
    const old = [...a.peer.packetize(noise(100)), ...a.peer.keyPress("1")];
    const offer = sdpOf(a.peer, { formats: "8 96", lines: "a=rtpmap:96 telephone-event/8000" });
    expectLines(a.session.answer(offer), `m=audio ${a.channel.local.port} RTP/AVP 8 96`);
    await a.channel.stats();
    a.peer.send(old);
    a.peer.useCodec(PCMA);
    a.peer.rfc2833pt = 96;
    await a.peer.press("2");
    await expectTwoWay(a, b);
    a.channel.dtmf("3");
    await a.peer.waitFor(14, "dtmf");
    expect(a.digits).to.equal("2");
    expect(a.peer.packets.slice(-30).map(({ payloadType }) => payloadType))
      .to.include(8)
      .and.not.include(0);
  },

  async "carry on after a re-offer with no codec in common"() {
    const [a, b] = await openSdpBridge();
    a.session.answer(sdpOf(a.peer));
    const offer = sdpOf(await Peer.open(), { formats: "18", lines: "a=inactive" });
    expect(() => a.session.answer(offer))
      .to.throw(SdpError)
      .with.property("status", 488);
    await expectTwoWay(a, b);
    expect(a.peer.audio.at(-1).payloadType).to.equal(PCMU.payloadType);
  },

  "bridge an offer of only Opus to PCMU": () => expectCoded(OPUS, "opus/48000/2"),
  "bridge an offer of only iLBC to PCMU": () => expectCoded(ILBC30, "iLBC/8000"),

  async "move to the address in the answer to our re-offer"() {
    const [a, b] = await openSdpBridge();
    a.session.answer(sdpOf(a.peer));
    hum([b], [700]);
    await a.peer.waitFor(5);
    const peer = await Peer.open();
    a.session.offer();
    a.session.accept(sdpOf(peer));
    await expectToHear({ peer }, [700]);
  },

  async "send digits as tones to a peer without events"() {
    const leg = await openSdpLeg();
    leg.session.answer(sdpOf(leg.peer, { formats: "0" }));
    leg.channel.dtmf("5");
    await leg.peer.waitFor(10);
    expect(leg.peer.dtmf).to.be.empty;
  },

  async "let a number pass from a codec to events"() {
    const leg = await openSdpLeg({}, { rfc2833pt: 97 });
    leg.session.answer(sdpOf(leg.peer, { formats: "97 101", lines: "a=rtpmap:97 opus/48000/2" }));
    leg.session.answer(sdpOf(leg.peer, { formats: "0 97", lines: "a=rtpmap:97 telephone-event/8000" }));
    await leg.channel.stats();
    await leg.peer.press("7");
    await until(() => leg.digits === "7", "the digit");
  },

  async "pass no plain RTP while a secure offer is out, until plain RTP is agreed"() {
    const leg = await openSdpLeg({ profile: "sdes" });
    leg.session.offer();
    expect(() => leg.session.accept(sdpOf(leg.peer))).to.throw(SdpError, "must be encrypted");
    leg.channel.play({ ...soupOf(noise(100)), loop: true });
    await leg.channel.stats();
    await leg.peer.say(noise(300));
    await settle();
    expect(leg.peer.packets).to.be.empty;
    leg.session.rollback();
    leg.session.answer(sdpOf(leg.peer));
    await leg.peer.waitFor(5);
  },

  async "give the channel a key with a lifetime and an MKI"() {
    const leg = await openSdpLeg();
    leg.session.answer(sdpOf(leg.peer, { protocol: "RTP/SAVP", lines: `${CRYPTO}|2^31|1:4` }));
    await until(async () => (await leg.channel.stats()).security.state === "secure", "the keys");
    expect(leg.warnings).to.deep.equal([]);
  },

  "between two sessions, with plain RTP": betweenSessions("rtp", "plain"),
  "between two sessions, with SDES": betweenSessions("sdes", "sdes"),
  "between two sessions, with DTLS": betweenSessions("dtls", "dtls"),
  "between two sessions, as WebRTC": betweenSessions("webrtc", "dtls"),
});
