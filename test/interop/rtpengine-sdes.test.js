const { expect } = require("chai");

const { describeTogether } = require("../support/engine");
const { portRanges } = require("../support/ports");
const { Rtpengine } = require("../support/rtpengine");
const { RtpengineCall } = require("../support/rtpengine-call");

const SUITES = [
  "AEAD_AES_256_GCM",
  "AEAD_AES_128_GCM",
  "AES_256_CM_HMAC_SHA1_80",
  "AES_256_CM_HMAC_SHA1_32",
  "AES_CM_128_HMAC_SHA1_80",
  "AES_CM_128_HMAC_SHA1_32",
];

const suitesIn = (sdp) => [...sdp.matchAll(/^a=crypto:\d+ (\S+)/gm)].map(([, suite]) => suite);

describe("rtpengine with SDES", function () {
  this.timeout(90_000);
  const rtpengine = new Rtpengine();
  before(async () => rtpengine.start((await portRanges()).child));
  after(() => rtpengine.stop());

  async function expectSecure(call, suite) {
    await call.expectMedia();
    expect(call.channel.stats().security).to.deep.equal({
      state: "secure",
      suite,
      unauthentic: 0,
      replayed: 0,
    });
  }

  /** The suites that we lack stay in the offer, for the answer to pass over. */
  async function itOffers(suite, mux) {
    const call = await RtpengineCall.open(rtpengine, "sdes");
    const { ours } = await call.answer({
      "transport-protocol": "RTP/SAVP",
      ICE: "remove",
      DTLS: "off",
      SDES: SUITES.filter((other) => other !== suite).map((other) => `no-${other}`),
      "rtcp-mux": mux ? ["offer"] : [],
    });
    expect(suitesIn(ours)).to.deep.equal([suite]);
    expect(/^a=rtcp-mux/m.test(ours), "rtcp-mux").to.equal(mux);
    await expectSecure(call, suite);
  }

  const tests = {
    async "answers our offer"() {
      const call = await RtpengineCall.open(rtpengine, "sdes");
      const { theirs } = await call.offer();
      await expectSecure(call, suitesIn(theirs)[0]);
    },
  };
  for (const suite of SUITES) {
    tests[`offers ${suite}`] = () => itOffers(suite, false);
    tests[`offers ${suite} and rtcp-mux`] = () => itOffers(suite, true);
  }
  describeTogether("passes audio and RTCP both ways when it", 90_000, tests);
});
