const { expect } = require("chai");

const samples = require("../support/sdp-samples");

const { CRYPTO, FINGERPRINT, SHA1_80, answered, browserSdp, expectLines, expectRefused } = samples;
const { fingerprint, keyOf, notedSession, phoneSdp, valuesOf } = samples;

const GCM = `a=crypto:7 AEAD_AES_128_GCM inline:${keyOf(2, 28)}`;
const sdes = (...lines) => phoneSdp({ protocol: "RTP/SAVP", lines });
const dtls = (lines, options) => phoneSdp({ protocol: "UDP/TLS/RTP/SAVP", lines, ...options });
const cryptoOf = (text) => valuesOf(text, "a=crypto:");
const credentialsOf = (text) => ({
  iceufrag: valuesOf(text, "a=ice-ufrag:")[0],
  icepwd: valuesOf(text, "a=ice-pwd:")[0],
});

describe("SDP with SDES", () => {
  it("answers the first usable line under its tag, with a key of our own", () => {
    const { answer, remote, session } = answered(
      sdes("a=crypto:3 F8_128_HMAC_SHA1_80 inline:x", GCM, CRYPTO),
    );
    expect(remote.srtp).to.deep.equal({ suite: "AEAD_AES_128_GCM", key: keyOf(2, 28) });
    expect(cryptoOf(answer)).to.deep.equal([`7 AEAD_AES_128_GCM inline:${remote.local.srtp.key}`]);
    expect(Buffer.from(remote.local.srtp.key, "base64")).to.have.length(28);
    expect(session.agreed).to.include({ security: "sdes", suite: "AEAD_AES_128_GCM" });
    expect(JSON.stringify([session, session.agreed])).to.not.include(remote.local.srtp.key);
    expect(answered(sdes(GCM)).remote.local.srtp.key).to.not.equal(remote.local.srtp.key);
  });

  it("follows our suites when we give them", () => {
    const suites = [SHA1_80, "AEAD_AES_128_GCM"];
    expect(answered(sdes(GCM, CRYPTO), { suites }).session.agreed.suite).to.equal(SHA1_80);
    expectRefused(notedSession({ suites: [SHA1_80] }), "answer", sdes(GCM), "a=crypto");
    const offer = notedSession({ profile: "sdes", suites }).session.offer();
    expect(cryptoOf(offer).map((value) => value.split(" ")[1])).to.deep.equal(suites);
  });

  it("reads lifetimes, MKIs, harmless parameters and unpadded keys", () => {
    const key = (line) => answered(sdes(line)).remote.srtp.key;
    for (const tail of ["|2^31", "|1048576", " WSH=128 -X=1", " kdr=0"])
      expect(key(CRYPTO + tail)).to.equal(keyOf(1));
    for (const tail of ["|2^20|1:4", "|1:4"]) expect(key(CRYPTO + tail)).to.equal(`inline:${keyOf(1)}|1:4`);
    expect(key(GCM.replace(/=+$/, ""))).to.equal(keyOf(2, 28));
  });

  it("passes over a line that it cannot honour", () => {
    const parameters = [" UNENCRYPTED_SRTP", " UNENCRYPTED_SRTCP", " UNAUTHENTICATED_SRTP", " KDR=8", " NEW"];
    const keys = ["AAAA", "|1:0", "|1:129", "|256:1", `|1:4;inline:${keyOf(3)}|2:4`];
    for (const tail of [...parameters, ...keys]) {
      expectRefused(notedSession(), "answer", sdes(CRYPTO + tail), /^[^:]+: no a=crypto line[a-z ,]+$/);
      expect(answered(sdes(CRYPTO + tail, GCM)).session.agreed.suite).to.equal("AEAD_AES_128_GCM");
    }
  });

  it("keeps our key and suite through re-offers, and follows the peer's key and tag", () => {
    const { session, channel, remote } = answered(sdes(CRYPTO));
    const ours = `2 ${SHA1_80} inline:${remote.local.srtp.key}`;
    expect(cryptoOf(session.answer(sdes(GCM, `a=crypto:2 ${SHA1_80} inline:${keyOf(9)}`)))).to.deep.equal([
      ours,
    ]);
    expect(channel.last("remote")).to.deep.include({
      srtp: { suite: SHA1_80, key: keyOf(9) },
      local: remote.local,
    });
    expect(cryptoOf(session.offer())).to.deep.equal([ours]);
  });

  it("sends with the key of the suite that the answer picks, and refuses any other or our own key", () => {
    const noted = notedSession({ profile: "sdes" });
    const ours = cryptoOf(noted.session.offer()).find((value) => value.includes(SHA1_80));
    expectRefused(noted, "accept", sdes(`a=crypto:${ours}`), "repeats our own key");
    expectRefused(
      noted,
      "accept",
      sdes(`a=crypto:1 AES_256_CM_HMAC_SHA1_80 inline:${keyOf(1, 46)}`),
      "that we offered",
    );
    noted.session.accept(sdes(CRYPTO.replace(":1", ":3")));
    expect(ours).to.equal(`3 ${SHA1_80} inline:${noted.channel.last("remote").local.srtp.key}`);
  });

  it("encrypts if it can when keys come under RTP/AVP", () => {
    const { answer, session } = answered(phoneSdp({ lines: CRYPTO }));
    expectLines(answer, "m=audio 10000 RTP/AVP 0 101");
    expect([cryptoOf(answer).length, session.agreed.security]).to.deep.equal([1, "sdes"]);
    const unusable = phoneSdp({ lines: `${CRYPTO} NEW` });
    expect(answered(unusable).session.agreed.security).to.equal("plain");
    expectRefused(notedSession({ secure: true }), "answer", unusable, "a=crypto");
  });
});

describe("SDP never downgrades", () => {
  for (const profile of ["sdes", "dtls", "webrtc"]) {
    it(`an offer of ${profile}`, () => {
      const noted = notedSession({ profile });
      noted.session.offer();
      expect(noted.channel.calls).to.deep.equal([["configure", { secure: true }]]);
      expectRefused(noted, "accept", phoneSdp(), "must be encrypted");
      expectRefused(noted, "accept", sdes(), "must be encrypted");
      const other = profile === "sdes" ? dtls(FINGERPRINT) : sdes(CRYPTO);
      expectRefused(noted, "accept", other, profile === "sdes" ? "a=crypto" : "a=fingerprint");
    });
  }

  for (const [name, offer] of Object.entries({
    SDES: sdes(CRYPTO),
    "best effort": phoneSdp({ lines: CRYPTO }),
    DTLS: browserSdp(),
  })) {
    it(`a call with ${name}, even by way of port 0`, () => {
      const noted = answered(offer);
      expectRefused(noted, "answer", phoneSdp(), "must be encrypted");
      noted.session.answer(phoneSdp({ port: 0 }));
      expectRefused(noted, "answer", phoneSdp(), "must be encrypted");
      noted.session.offer();
      expectRefused(noted, "accept", phoneSdp(), "must be encrypted");
    });
  }

  it("a session that is secure, or whose channel was opened with a key", () => {
    for (const noted of [notedSession({ secure: true }), notedSession({}, { srtp: { suite: SHA1_80 } })]) {
      expect(noted.channel.calls).to.deep.equal([["configure", { secure: true }]]);
      expectRefused(noted, "answer", phoneSdp(), "must be encrypted");
      expect(() => noted.session.offer({ profile: "rtp" })).to.throw(RangeError);
      expect(valuesOf(noted.session.offer(), "m=")[0]).to.include("RTP/SAVP");
    }
  });

  it("unless the caller offers plain RTP after a refusal", () => {
    const { session, channel } = notedSession({ profile: "sdes" });
    session.offer();
    session.rollback();
    session.offer({ profile: "rtp" });
    expect(channel.last("configure")).to.deep.equal({ secure: true });
    session.accept(phoneSdp());
    expect(channel.last("configure")).to.deep.equal({ secure: false });
  });
});

describe("SDP with DTLS", () => {
  it("takes the role that the offer leaves", () => {
    for (const [setup, options, ours] of [
      ["a=setup:actpass", {}, "active"],
      ["a=setup:ACTPASS", { setup: "passive" }, "passive"],
      ["a=setup:active", {}, "passive"],
      ["a=setup:passive", { setup: "passive" }, "active"],
      [[], {}, "passive"],
    ]) {
      const { answer, remote } = answered(dtls([FINGERPRINT, setup]), options);
      expectLines(answer, `a=setup:${ours}`, `a=fingerprint:sha-256 ${fingerprint("0C")}`);
      expect(remote.dtls).to.deep.include({
        mode: ours,
        fingerprint: { type: "sha-256", hash: fingerprint("AB") },
      });
    }
    expectRefused(notedSession(), "answer", dtls([FINGERPRINT, "a=setup:holdconn"]), "a=setup");
  });

  it("takes the role that the answer leaves", () => {
    for (const [setup, ours] of [
      ["a=setup:active", "passive"],
      ["a=setup:passive", "active"],
      [[], "active"],
    ]) {
      const noted = notedSession({ profile: "dtls" });
      expectLines(noted.session.offer(), "a=setup:actpass");
      expectRefused(noted, "accept", dtls([FINGERPRINT, "a=setup:actpass"]), "chooses no role");
      noted.session.accept(dtls([FINGERPRINT, setup]));
      expect(noted.session.agreed.setup).to.equal(ours);
    }
  });

  it("picks among fingerprints, from either level, and needs a valid one", () => {
    const [md5, sha1] = [
      `a=fingerprint:md5 ${fingerprint("01", 16)}`,
      `a=fingerprint:SHA-1 ${fingerprint("cd", 20)}`,
    ];
    const chosen = (lines, session) => answered(dtls(lines, { session })).remote.dtls.fingerprint;
    expect(chosen([md5, sha1, FINGERPRINT]).type).to.equal("sha-256");
    expect(chosen([], FINGERPRINT).type).to.equal("sha-256");
    expect(chosen([md5, sha1], FINGERPRINT)).to.deep.equal({ type: "sha-1", hash: fingerprint("CD", 20) });
    for (const lines of [[], md5, CRYPTO, "a=fingerprint:sha-256", FINGERPRINT.slice(0, -3)]) {
      expectRefused(notedSession(), "answer", dtls(lines), "a=fingerprint");
    }
  });

  it("keeps its role and association through re-offers and ICE restarts", () => {
    const { session, channel } = notedSession({ profile: "webrtc" });
    const id = valuesOf(session.offer(), "a=tls-id:");
    session.accept(browserSdp({ setup: "active" }));
    expectLines(session.answer(browserSdp({ ufrag: "next" })), "a=setup:passive");
    expectLines(session.offer({ icerestart: true }), "a=setup:actpass", `a=tls-id:${id}`);
    session.accept(browserSdp({ ufrag: "last", setup: "active" }));
    const [first, ...later] = channel.all("remote").map((remote) => remote.dtls);
    expect(later).to.deep.equal([first, first]);
  });

  const actpass = (lines, options) => dtls([FINGERPRINT, "a=setup:actpass", lines], options);
  const [one, two] = ["1", "2"].map((digit) => `a=tls-id:${digit.repeat(20)}`);
  for (const [change, before, after, renewed] of [
    ["a new tls-id", actpass(one), actpass(two), true],
    ["a new certificate", browserSdp(), browserSdp({ hash: "CD" }), true],
    ["a new role", browserSdp(), browserSdp({ setup: "active" }), true],
    ["a move without tls-id or ICE", actpass([]), actpass([], { port: 4002 }), true],
    ["a move with the same tls-id", actpass(one), actpass(one, { port: 4002 }), false],
    ["a hold by address", actpass([]), actpass([], { address: "0.0.0.0" }), false],
    ["a first tls-id", actpass([]), actpass(one), false],
  ]) {
    it(`${renewed ? "starts a new" : "keeps the"} association after ${change}`, () => {
      const { session, channel, remote } = answered(before);
      session.answer(after);
      expect(channel.last("remote").dtls.id !== remote.dtls.id).to.equal(renewed);
    });
  }

  it("answers with a tls-id only if offered one, and changes it with the peer's", () => {
    expect(valuesOf(answered(actpass([])).answer, "a=tls-id:")).to.be.empty;
    const { session } = notedSession();
    const ids = [one, one, two].map((id) => valuesOf(session.answer(actpass(id)), "a=tls-id:")[0]);
    expect(ids[0])
      .to.match(/^\w{20,}$/)
      .and.equal(ids[1])
      .and.not.equal(ids[2]);
  });

  it("given both keyings, uses DTLS with ICE and SDES without", () => {
    const security = (offer) => answered(offer).session.agreed.security;
    expect(security(sdes(CRYPTO, FINGERPRINT))).to.equal("sdes");
    expect(security(sdes(`${CRYPTO} NEW`, FINGERPRINT))).to.equal("dtls");
    expect(security(browserSdp({ lines: CRYPTO }).replace("UDP/TLS/", ""))).to.equal("dtls");
  });
});

describe("SDP with ICE", () => {
  const ICE = ["a=ice-ufrag:peer", `a=ice-pwd:${"x".repeat(22)}`];
  const candidate = (address, port = 4000) => `a=candidate:1 1 UDP 2130706431 ${address} ${port} typ host`;

  it("answers a browser that has no candidates yet, or only mDNS ones", () => {
    for (const lines of [[], candidate("4b1c.local")]) {
      const { answer, remote, session } = answered(browserSdp({ lines }));
      expect(answer.split("m=")[0]).to.include("a=ice-lite\r\n");
      expectLines(answer, "a=ice-ufrag:ours", "a=end-of-candidates", "a=sendrecv");
      expect(valuesOf(answer, "a=candidate:")).to.deep.equal([
        "1 1 udp 2130706431 198.51.100.1 10000 typ host",
      ]);
      expect(remote).to.deep.include({ address: "0.0.0.0", port: 9, ice: { ufrag: "Fr4g" }, rtcpmux: true });
      expect(session.agreed).to.include({ ice: true, security: "dtls" });
      expectLines(answer, `a=ssrc:1234 msid:${valuesOf(answer, "a=msid:")}`);
    }
  });

  it("lists a candidate for each address, and for RTCP without rtcp-mux", () => {
    const offer = phoneSdp({ session: ICE, lines: candidate("192.0.2.1") });
    const { answer } = answered(offer, { addresses: ["198.51.100.1", "2001:db8::2"] });
    expect(valuesOf(answer, "a=candidate:")).to.deep.equal([
      "1 1 udp 2130706431 198.51.100.1 10000 typ host",
      "1 2 udp 2130706430 198.51.100.1 10001 typ host",
      "2 1 udp 2130706175 2001:db8::2 10000 typ host",
      "2 2 udp 2130706174 2001:db8::2 10001 typ host",
    ]);
  });

  it("changes our credentials when the peer changes its own, and only then", () => {
    const { session, channel, answer } = answered(browserSdp());
    expect(session.answer(browserSdp())).to.equal(answer);
    expect(channel.last("remote")).to.not.have.property("local");
    const local = credentialsOf(session.answer(browserSdp({ ufrag: "next" })));
    expect(local.iceufrag)
      .to.match(/^\w{4,}$/)
      .and.not.equal("ours");
    expect(local.icepwd)
      .to.match(/^\w{22,}$/)
      .and.not.equal(channel.local.icepwd);
    expect(channel.last("remote")).to.deep.include({ local, ice: { ufrag: "next" } });
  });

  it("uses the credentials of our restart once it is answered", () => {
    const { session, channel, answer } = answered(browserSdp());
    session.offer({ icerestart: true });
    session.rollback();
    expect(credentialsOf(session.offer())).to.deep.equal(credentialsOf(answer));
    const local = credentialsOf(session.offer({ icerestart: true }));
    expect(local.iceufrag).to.not.equal("ours");
    session.accept(browserSdp({ ufrag: "next", setup: "passive" }));
    expect(channel.last("remote")).to.deep.include({ local, ice: { ufrag: "next" } });
    expect(credentialsOf(session.answer(browserSdp({ ufrag: "next" })))).to.deep.equal(local);
  });

  it("awaits no checks from a lite peer", () => {
    const lite = { session: "a=ice-lite", lines: [ICE, candidate("192.0.2.1")] };
    for (const offer of [phoneSdp(lite), phoneSdp({ ...lite, address: "0.0.0.0", port: 9 })]) {
      const { answer, remote } = answered(offer);
      expectLines(answer, "a=ice-lite", "a=sendrecv");
      expect(remote).to.include({ address: "192.0.2.1", port: 4000 }).and.not.have.property("ice");
    }
  });

  it("does without ICE if the peer drops it, or something rewrote its address", () => {
    const { session, channel } = answered(phoneSdp({ lines: [ICE, candidate("192.0.2.1")] }));
    expect(valuesOf(session.answer(phoneSdp()), "a=ice")).to.be.empty;
    expect(channel.last("remote").ice).to.equal(false);
    expect(
      valuesOf(session.answer(phoneSdp({ lines: [ICE, candidate("10.0.0.1")] })), "a=ice"),
    ).to.deep.equal(["-mismatch"]);
    expect(session.agreed.ice).to.equal(false);
  });

  it("takes no ICE from an answer if we offered none", () => {
    const { session } = notedSession();
    session.offer({ icerestart: true });
    session.accept(phoneSdp({ lines: ICE }));
    expect(session.agreed.ice).to.equal(false);
  });
});

describe("SDP when the other party changes", () => {
  const theirs = (fill) => `a=crypto:1 ${SHA1_80} inline:${keyOf(fill)}`;
  const offer = (fill, port) => phoneSdp({ protocol: "RTP/SAVP", lines: [theirs(fill)], port });

  it("answers with a new key only if both the peer's key and its address are new", () => {
    const { session } = notedSession();
    const offers = [offer(1, 4000), offer(2, 4000), offer(2, 4002), offer(3, 4004)];
    const [first, ...later] = offers.map((text) => cryptoOf(session.answer(text))[0]);
    expect(later.map((line) => line === first)).to.deep.equal([true, true, false]);
  });

  it("offers a new key on request", () => {
    const { answer, session } = answered(offer(1, 4000));
    expect(cryptoOf(session.offer())).to.deep.equal(cryptoOf(answer));
    expect(cryptoOf(session.offer({ rekey: true })))
      .to.have.length(1)
      .and.not.deep.equal(cryptoOf(answer));
  });

  it("shakes hands again for a second fork with the same certificate", () => {
    const noted = notedSession({ profile: "webrtc" });
    noted.session.offer();
    const ids = ["Fr4g", "Fr4g", "F0rk"].map((ufrag) => {
      noted.session.accept(browserSdp({ ufrag, setup: "active" }));
      return noted.channel.last("remote").dtls.id;
    });
    expect(ids.map((id) => id === ids[0])).to.deep.equal([true, true, false]);
  });

  it("lets a DTLS phone at a private address speak first", () => {
    const roleFor = (address) =>
      answered(dtls([FINGERPRINT, "a=setup:actpass"], { address })).remote.dtls.mode;
    expect(["192.168.1.20", "192.0.2.1"].map(roleFor)).to.deep.equal(["passive", "active"]);
  });
});
