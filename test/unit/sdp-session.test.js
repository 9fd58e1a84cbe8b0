const { expect } = require("chai");
const { MediaSession } = require("rtpmesh/sdp");

const samples = require("../support/sdp-samples");

const { CRYPTO, answered, browserSdp, description, expectLines, expectRefused } = samples;
const { notedSession, phoneSdp, valuesOf } = samples;

const versionOf = (text) => Number(valuesOf(text, "o=")[0].split(" ")[2]);
const VIDEO = ["m=video 5000 RTP/AVP 99 31", "a=rtpmap:99 H264/90000"];

describe("SDP hold", () => {
  for (const [theirs, ours, send, recv] of [
    ["sendrecv", "sendrecv", true, true],
    ["sendonly", "recvonly", false, true],
    ["recvonly", "sendonly", true, false],
    ["inactive", "inactive", false, false],
  ]) {
    it(`answers ${theirs} with ${ours}, at either level`, () => {
      const levels = [{ session: `a=${theirs}` }, { session: "a=inactive", lines: `a=${theirs}` }];
      for (const level of levels) {
        const { answer, channel } = answered(phoneSdp(level));
        expectLines(answer, `a=${ours}`);
        expect(channel.last("direction")).to.deep.equal({ send, recv });
      }
    });
  }

  it("takes an address of zeros for hold", () => {
    for (const address of ["0.0.0.0", "0:0::0"]) {
      const { session, channel } = answered(phoneSdp());
      expectLines(session.answer(phoneSdp({ address })), "a=recvonly", "c=IN IP4 198.51.100.1");
      expect(channel.last("direction").send).to.equal(false);
    }
  });

  it("keeps a hold of ours through later offers of either side, until we resume", () => {
    const { session, channel } = answered(phoneSdp());
    expectLines(session.offer({ direction: "sendonly" }), "a=sendonly");
    expect(session.agreed.direction).to.equal("sendrecv");
    session.accept(phoneSdp());
    expect(channel.last("direction")).to.deep.equal({ send: true, recv: false });
    expectLines(session.answer(phoneSdp()), "a=sendonly");
    expectLines(session.answer(phoneSdp({ lines: "a=sendonly" })), "a=inactive");
    expectLines(session.offer(), "a=sendonly");
    session.offer({ direction: "sendrecv" });
    session.accept(phoneSdp());
    expect(session.agreed.direction).to.equal("sendrecv");
  });

  it("offers sendrecv while the peer holds us", () => {
    expectLines(answered(phoneSdp({ lines: "a=sendonly" })).session.offer(), "a=sendrecv");
  });

  it("listens to a peer that may send nothing, without letting the idle timeout end the call", () => {
    const { channel, session } = answered(phoneSdp({ lines: "a=sendonly" }));
    expect(channel.last("direction")).to.deep.equal({ send: false, recv: true });
    session.answer(phoneSdp());
    expect(channel.all("configure")).to.deep.equal([{ hold: true }, { hold: false }]);
  });

  it("does not listen to such a peer on a node that has no other way to hold", () => {
    const { channel } = answered(phoneSdp({ lines: "a=sendonly" }), {}, { iceufrag: undefined });
    expect(channel.last("direction")).to.deep.equal({ send: false, recv: false });
    expect(channel.all("configure")).to.be.empty;
  });
});

describe("SDP media lines", () => {
  it("refuses the others in place, and keeps them in our re-offer", () => {
    const { answer, session } = answered(phoneSdp({ before: VIDEO }) + "m=image 5002 udptl t38\r\n");
    const others = ["video 0 RTP/AVP 99", "image 0 udptl t38"];
    expect(valuesOf(answer, "m=")).to.deep.equal([others[0], "audio 10000 RTP/AVP 0 101", others[1]]);
    const [first, , last] = valuesOf(session.offer(), "m=");
    expect([first, last]).to.deep.equal(others);
    session.accept(phoneSdp({ port: 4002 }));
    expect(session.agreed.port).to.equal(4002);
  });

  it("bundles the audio line alone", () => {
    const { answer } = answered(browserSdp({ kinds: ["video", "audio", "application"] }));
    expect(valuesOf(answer, "a=group:")).to.deep.equal(["BUNDLE 1"]);
    expect(valuesOf(answer, "a=mid:")).to.deep.equal(["0", "1", "2"]);
    expect(valuesOf(answer, "m=").map((value) => value.split(" ")[1])).to.deep.equal(["0", "10000", "0"]);
    expect(valuesOf(answered(phoneSdp({ lines: "a=mid:a" })).answer, "a=group:")).to.be.empty;
  });

  it("gives a bundle-only line the transport of the bundle's first", () => {
    const video = browserSdp({ kinds: ["video"] }).replace("BUNDLE 0", "BUNDLE 0 a");
    const { answer, remote } = answered(
      `${video}m=audio 0 UDP/TLS/RTP/SAVPF 0\r\na=mid:a\r\na=bundle-only\r\n`,
    );
    expectLines(answer, "a=group:BUNDLE a", "m=audio 10000 UDP/TLS/RTP/SAVPF 0", "a=rtcp-mux");
    expect(remote.ice).to.deep.equal({ ufrag: "Fr4g" });
  });

  it("serves the secure one of two audio lines, or the plain one if it must", () => {
    const ports = (offer) => valuesOf(answered(offer).answer, "m=audio ").map((value) => parseInt(value));
    const secure = (crypto) => ["m=audio 4002 RTP/SAVP 0", crypto];
    expect(ports(phoneSdp({ before: secure(CRYPTO) }))).to.deep.equal([10000, 0]);
    expect(ports(phoneSdp() + secure(CRYPTO).join("\r\n"))).to.deep.equal([0, 10000]);
    expect(ports(phoneSdp({ before: secure("a=crypto:1 F8 inline:x") }))).to.deep.equal([0, 10000]);
  });

  it("considers four audio lines that are on", () => {
    const after = (count, port) => phoneSdp({ before: Array(count).fill(`m=audio ${port} RTP/AVP 18`) });
    for (const offer of [after(3, 5000), after(20, 0)])
      expect(answered(offer).session.agreed.port).to.equal(4000);
    expectRefused(notedSession(), "answer", after(4, 5000), "no codec in common");
  });

  it("stays on its line when a re-offer adds another", () => {
    const { session } = answered(phoneSdp());
    const answer = session.answer(`${phoneSdp()}m=audio 4002 RTP/SAVP 0\r\n${CRYPTO}`);
    expect(valuesOf(answer, "m=")).to.deep.equal(["audio 10000 RTP/AVP 0 101", "audio 0 RTP/SAVP 0"]);
  });

  it("stops for a re-offer with port 0, and starts again from either side", () => {
    const { session, channel } = answered(phoneSdp());
    expect(valuesOf(session.answer(phoneSdp({ port: 0 })), "m=")).to.deep.equal(["audio 0 RTP/AVP 0"]);
    expect(channel.last("direction")).to.deep.equal({ send: false, recv: false });
    expect(session.agreed).to.include({ port: 0, direction: "inactive" });
    expect(valuesOf(session.offer(), "m=")[0]).to.match(/^audio 10000 /);
    session.rollback();
    session.answer(phoneSdp());
    expect(session.agreed).to.include({ port: 4000, direction: "sendrecv" });
  });

  it("refuses offers without audio, such as a switch to fax", () => {
    const fax = ["m=image 5000 udptl t38"];
    for (const offer of [description(), phoneSdp({ port: 0 }), description(VIDEO)]) {
      expectRefused(notedSession(), "answer", offer, "no audio line");
    }
    for (const offer of [description(), description(fax), phoneSdp({ port: 0, lines: fax })]) {
      expectRefused(answered(phoneSdp()), "answer", offer, "no audio line");
    }
    expectRefused(notedSession(), "answer", phoneSdp({ protocol: "TCP/RTP/AVP" }), "not RTP over UDP");
  });
});

describe("SDP addresses", () => {
  it("prefers the media's c= line, and reads rtcp and rtcp-mux", () => {
    const lines = ["c=IN IP4 192.0.2.2", "a=rtcp:5001 IN IP4 192.0.2.2"];
    expect(answered(phoneSdp({ lines })).remote).to.include({
      address: "192.0.2.2",
      rtcpport: 5001,
      rtcpmux: false,
    });
    const { answer, remote } = answered(phoneSdp({ lines: [lines, "a=rtcp-mux"] }));
    expectLines(answer, "a=rtcp-mux");
    expect(remote).to.include({ rtcpmux: true }).and.not.have.property("rtcpport");
  });

  it("answers in the offer's address family", () => {
    const offer = phoneSdp({ address: "2001:DB8:0::1" });
    const { answer, remote } = answered(offer, { addresses: ["198.51.100.1", "2001:db8::2"] });
    expectLines(answer, "c=IN IP6 2001:db8::2");
    expect(remote.address).to.equal("2001:db8::1");
    expectRefused(notedSession(), "answer", offer, "we have no IPv6 address");
  });

  it("refuses names, multicast and a missing address", () => {
    expectRefused(notedSession(), "answer", phoneSdp({ address: "pbx.example" }), "not an IP address");
    for (const address of ["224.2.1.1/127", "ff0e::1", "::ffff:224.2.1.1", "255.255.255.255"]) {
      expectRefused(notedSession(), "answer", phoneSdp({ address }), "not unicast");
    }
    expectRefused(notedSession(), "answer", description("m=audio 4000 RTP/AVP 0"), "no c= line", 400);
  });
});

describe("a MediaSession", () => {
  it("raises its version by one for each description that differs from its last", () => {
    const { session, answer } = answered(phoneSdp());
    expect(session.answer(phoneSdp({ port: 4002 }))).to.equal(answer);
    const texts = [answer, session.answer(phoneSdp({ formats: "8" })), session.offer(), session.offer()];
    session.rollback();
    texts.push(session.answer(phoneSdp({ formats: "8" })));
    expect(texts.map(versionOf)).to.deep.equal([1, 2, 3, 3, 4]);
    expect(new Set(texts.map((text) => valuesOf(text, "o=")[0].replace(/ \d+ IN/, "")))).to.have.length(1);
  });

  it("answers after glare as if it had made no offer", () => {
    const { session, channel } = answered(phoneSdp());
    const calls = channel.calls.length;
    session.offer({ direction: "inactive" });
    expect(() => session.answer(phoneSdp())).to.throw("rollback()");
    session.rollback();
    expect(channel.calls).to.have.length(calls);
    expect(() => session.accept(phoneSdp())).to.throw("no offer");
    expectLines(session.answer(phoneSdp()), "a=sendrecv");
  });

  it("accepts a final answer that differs from the early one, but none after the peer's next offer", () => {
    const { session } = notedSession();
    session.offer();
    session.accept(phoneSdp({ lines: "a=recvonly" }));
    session.accept(phoneSdp({ port: 4002, formats: "9" }));
    expect(session.agreed).to.include({ port: 4002, codec: "g722", direction: "sendrecv" });
    session.answer(phoneSdp());
    expect(() => session.accept(phoneSdp())).to.throw("no offer");
  });

  it("keeps its offer open after an answer that it cannot use", () => {
    const noted = notedSession();
    noted.session.offer();
    expectRefused(noted, "accept", phoneSdp({ port: 0 }), "refuses the audio");
    expectRefused(noted, "accept", description(VIDEO), "no audio line");
    expectRefused(noted, "accept", phoneSdp({ protocol: "RTP/SAVP", lines: CRYPTO }), "not the one offered");
    expectRefused(noted, "accept", "", "v=0", 400);
    noted.session.accept(phoneSdp());
    expect(noted.session.agreed.codec).to.equal("pcmu");
  });

  it("agrees to nothing on a closed channel", () => {
    const { session, channel } = notedSession();
    channel.open = false;
    expect(() => session.answer(phoneSdp())).to.throw("the channel is closed");
    expect(session.agreed).to.equal(undefined);
  });

  it("asks a node of the projectrtp protocol only for what it can do", () => {
    const local = { iceufrag: undefined };
    const { session, channel, answer } = answered(browserSdp(), {}, local);
    expect(channel.last("remote").codec).to.equal(9);
    const restarted = session.answer(browserSdp({ ufrag: "next" }));
    expect(valuesOf(restarted, "a=ice-ufrag:")).to.not.deep.equal(valuesOf(answer, "a=ice-ufrag:"));
    expectLines(restarted, `a=ice-pwd:${channel.local.icepwd}`);
    session.offer();
    expect(channel.last("remote")).to.not.have.property("local");
    expect(channel.all("configure")).to.be.empty;
    const sdes = phoneSdp({ protocol: "RTP/SAVP", lines: CRYPTO });
    expectRefused(notedSession({}, local), "answer", sdes, "only the projectrtp protocol");
    expect(() => notedSession({ profile: "sdes" }, local)).to.throw(RangeError, "projectrtp protocol");
  });

  it("names the option that is wrong", () => {
    expect(() => new MediaSession({})).to.throw(TypeError, "channel must be a channel");
    for (const [options, type, name] of [
      [{ codecs: "pcmu" }, TypeError, "codecs"],
      [{ codecs: ["g729"] }, RangeError, "codecs"],
      [{ suites: [] }, RangeError, "suites"],
      [{ profile: "rtp", secure: true }, RangeError, "profile"],
      [{ ptime: 25 }, RangeError, "ptime"],
      [{ opus: { bitrate: 1 } }, RangeError, "opus.bitrate"],
      [{ addresses: ["a\r\nb"] }, RangeError, "addresses"],
    ]) {
      expect(() => notedSession(options)).to.throw(type, `options.${name}`);
    }
    expect(() => notedSession({}, { address: "0.0.0.0" })).to.throw(RangeError, "local.address");
    expect(() => notedSession().session.offer({ direction: "hold" })).to.throw(
      RangeError,
      "options.direction",
    );
  });
});
