const { expect } = require("chai");

const { DtlsTap } = require("../support/dtls-tap");
const { describeTogether } = require("../support/engine");
const { portRanges } = require("../support/ports");
const { Rtpengine } = require("../support/rtpengine");
const { RtpengineCall } = require("../support/rtpengine-call");

const CERTIFICATES = { ec: "prime256v1", rsa: "RSA" };

describe("rtpengine with DTLS", function () {
  this.timeout(90_000);
  const daemons = { ec: new Rtpengine(), rsa: new Rtpengine() };

  before(async () => {
    const { start, end } = (await portRanges()).child;
    const middle = (start + end) / 2;
    await daemons.ec.start({ start, end: middle }, [`--dtls-cert-cipher=${CERTIFICATES.ec}`]);
    await daemons.rsa.start({ start: middle, end }, [`--dtls-cert-cipher=${CERTIFICATES.rsa}`]);
  });
  after(() => Promise.all(Object.values(daemons).map((daemon) => daemon.stop())));

  /** `setup` is what rtpengine's SDP is to say: `actpass` in an offer, or its role in an answer. */
  async function connect(keyType, setup, ice) {
    const call = await RtpengineCall.open(daemons[keyType], ice ? "webrtc" : "dtls");
    const tap = ice ? await DtlsTap.before(call.channel) : undefined;
    const divert = (sdp) => tap?.divert(sdp) ?? sdp;
    const offering = ice
      ? { "transport-protocol": "UDP/TLS/RTP/SAVPF", ICE: "force", "rtcp-mux": ["require"] }
      : { "transport-protocol": "UDP/TLS/RTP/SAVP", ICE: "remove", "rtcp-mux": ["offer"] };
    const { theirs } = await (setup === "actpass"
      ? call.answer({ ...offering, SDES: ["off"] }, divert)
      : call.offer({ "DTLS-reverse": setup }, divert));
    expect(theirs).to.include(`a=setup:${setup}`);
    expect(call.session.agreed).to.include({ ice, rtcpmux: true });

    await call.expectMedia();
    expect(call.dtls.map(({ event }) => event)).to.deep.equal(["connected"]);
    expect(call.channel.stats().security).to.include({ state: "secure", suite: call.dtls[0].suite });
    if (!ice) return;
    expect(call.ice[0].event).to.equal("connected");
    expect(tap.fromPeer.keyType).to.equal(keyType);
  }

  const tests = {};
  for (const [keyType, name] of Object.entries(CERTIFICATES)) {
    for (const setup of ["actpass", "active", "passive"]) {
      const title = `${setup === "actpass" ? "offers" : `answers as ${setup}`} with a certificate for ${name}`;
      tests[title] = () => connect(keyType, setup, false);
      tests[`${title}, over ICE`] = () => connect(keyType, setup, true);
    }
  }
  describeTogether("passes audio and RTCP both ways when it", 90_000, tests);
});
