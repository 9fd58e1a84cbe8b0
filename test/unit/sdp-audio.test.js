const { expect } = require("chai");

const samples = require("../support/sdp-samples");

const { answered, browserSdp, expectLines, expectRefused, notedSession, phoneSdp, valuesOf } = samples;

const dynamic = (encoding, ...lines) =>
  phoneSdp({ formats: "98", lines: [`a=rtpmap:98 ${encoding}`, lines] });
const formatsOf = (text) => valuesOf(text, "m=audio ")[0].split(" ").slice(2).map(Number);

describe("SDP codecs", () => {
  it("answers a phone with one codec and its events", () => {
    const { answer, remote, session } = answered(phoneSdp({ formats: "18 8 0 101" }));
    expect(answer.replace(/^o=- \d+/m, "o=- ID").split("\r\n")).to.deep.equal([
      ...["v=0", "o=- ID 1 IN IP4 198.51.100.1", "s=-", "c=IN IP4 198.51.100.1", "t=0 0"],
      ...["m=audio 10000 RTP/AVP 8 101", "a=rtpmap:8 PCMA/8000", "a=rtpmap:101 telephone-event/8000"],
      ...["a=fmtp:101 0-15", "a=ptime:20", "a=sendrecv", ""],
    ]);
    const common = { address: "192.0.2.1", port: 4000, pt: 8, ptime: 20, rfc2833pt: 101 };
    const off = { comfortnoise: false, rtcpmux: false };
    expect(remote).to.deep.equal({ ...common, ...off, codec: 8 });
    expect(session.agreed).to.deep.equal({
      ...common,
      ...off,
      codec: "pcma",
      direction: "sendrecv",
      security: "plain",
      ice: false,
    });
  });

  it("follows our order when we give one, and refuses what is not in it", () => {
    const offer = phoneSdp({ formats: "0 8 9" });
    expect(answered(offer, { codecs: ["opus", "g722", "pcmu"] }).session.agreed.codec).to.equal("g722");
    expectRefused(notedSession({ codecs: ["opus"] }), "answer", offer, "no codec in common; ours are opus");
  });

  it("reads SDP as devices send it", () => {
    const text =
      "\nv=0 \no=- 1 1 IN IP4 x\nC=IN ip4  192.0.2.7 \nm=AUDIO 4000 rtp/avp  9 96 \nA=RTPMAP:96  Telephone-Event/8000/1 \na=PTIME:30.0\na=SendOnly\0";
    const { answer, remote } = answered(text);
    expectLines(answer, "m=audio 10000 RTP/AVP 9 96", "a=rtpmap:9 G722/8000", "a=recvonly");
    expect(remote).to.include({ address: "192.0.2.7", codec: 9, rfc2833pt: 96, ptime: 30 });
  });

  it("knows a codec by its name, under any number but those of RTCP", () => {
    expect(answered(dynamic("pcma/8000")).remote).to.include({ codec: 8, pt: 98 });
    expectLines(answered(dynamic("G722/16000")).answer, "a=rtpmap:98 G722/8000");
    const unusable = [
      ...["PCMU/16000", "PCMU/8000/2", "opus/16000", "telephone-event/8000"].map((each) => dynamic(each)),
      phoneSdp({ formats: "72", lines: "a=rtpmap:72 PCMU/8000" }),
      phoneSdp({ formats: "0", lines: "a=rtpmap:0 G729/8000" }),
      phoneSdp({ formats: "97 111 128" }),
    ];
    for (const offer of unusable) expectRefused(notedSession(), "answer", offer, "no codec in common");
  });

  it("uses 20 ms iLBC only if both ends ask for it", () => {
    for (const [lines, options, mode] of [
      [[], {}, 30],
      [["a=fmtp:98 mode=30"], {}, 30],
      [["a=fmtp:98 MODE=20"], {}, 20],
      [["a=fmtp:98 mode=20"], { ptime: 30 }, 30],
    ]) {
      const { answer, remote } = answered(dynamic("iLBC/8000", lines), options);
      expectLines(answer, "a=rtpmap:98 iLBC/8000", `a=fmtp:98 mode=${mode}`, `a=ptime:${mode}`);
      expect(remote).to.include({ codec: 97, pt: 98, ilbcmode: mode, ptime: mode });
    }
  });

  it("sends Opus within what the peer asks for", () => {
    const opus = (fmtp, options) =>
      answered(dynamic("OPUS/48000/2", `a=fmtp:98 ${fmtp}`), options).remote.opus;
    expect(opus("maxaveragebitrate=16000; useinbandfec=1")).to.deep.equal({ bitrate: 16000, fec: true });
    expect(opus("maxaveragebitrate=510000")).to.deep.equal({ bitrate: 32000, fec: false });
    expect(opus("maxaveragebitrate=1").bitrate).to.equal(6000);
    const ours = { bitrate: 64000, complexity: 9, fec: false };
    expect(opus("useinbandfec=1", { opus: ours })).to.deep.equal(ours);
  });

  it("takes events at the codec's clock rate, or else at 8000", () => {
    expect(formatsOf(answered(browserSdp()).answer)).to.deep.equal([109, 110]);
    expect(formatsOf(answered(browserSdp(), { codecs: ["g722"] }).answer)).to.deep.equal([9, 13, 126]);
    const narrow = phoneSdp({ formats: "98 101", lines: "a=rtpmap:98 opus/48000/2" });
    expectLines(answered(narrow).answer, "a=rtpmap:101 telephone-event/8000");
  });

  it("uses tones for as long as the peer has no events", () => {
    const { answer, channel, session } = answered(phoneSdp({ formats: "0" }));
    expect(formatsOf(answer)).to.deep.equal([0]);
    expect(session.agreed).to.not.have.property("rfc2833pt");
    session.answer(phoneSdp());
    session.answer(phoneSdp());
    expect(channel.all("configure")).to.deep.equal([{ inbanddtmf: true }, { inbanddtmf: false }]);
    expect(answered(phoneSdp({ formats: "0" }), { inbanddtmf: false }).channel.all("configure")).to.be.empty;
  });

  it("agrees to comfort noise unless told not to", () => {
    const offer = phoneSdp({ formats: "13 0" });
    expect(answered(offer).remote).to.include({ codec: 0, comfortnoise: true });
    expect(formatsOf(answered(offer, { comfortnoise: false }).answer)).to.deep.equal([0]);
    expect(formatsOf(notedSession({ comfortnoise: false }).session.offer())).to.not.include(13);
  });

  it("sends the packet time that the peer asks for, as far as the codec can", () => {
    for (const [offer, options, ptime] of [
      [phoneSdp({ lines: "a=ptime:30" }), { ptime: 10 }, 30],
      [phoneSdp({ session: "a=ptime:40" }), {}, 40],
      [phoneSdp({ lines: "a=ptime:25" }), {}, 20],
      [phoneSdp({ lines: "a=ptime:5" }), {}, 10],
      [phoneSdp({ lines: "a=ptime:240" }), {}, 60],
      [phoneSdp({ lines: "a=ptime:0" }), {}, 20],
      [phoneSdp(), { ptime: 40 }, 40],
      [phoneSdp({ lines: "a=maxptime:30" }), { ptime: 60 }, 30],
      [dynamic("opus/48000/2", "a=ptime:30"), {}, 20],
    ]) {
      const { answer, remote } = answered(offer, options);
      expect(remote.ptime, offer).to.equal(ptime);
      expectLines(answer, `a=ptime:${options.ptime ?? ptime}`);
    }
  });

  it("keeps the codec in use while a re-offer has it", () => {
    const { session } = answered(phoneSdp({ formats: "8" }), { codecs: ["pcmu", "pcma"] });
    expect(formatsOf(session.answer(phoneSdp({ formats: "0 8" })))).to.deep.equal([8]);
  });

  it("offers the allowed codecs, with events for each clock rate", () => {
    const offer = (options) => formatsOf(notedSession(options).session.offer());
    expect(offer()).to.deep.equal([111, 9, 0, 8, 97, 13, 110, 101]);
    expect(offer({ codecs: ["pcma", "pcmu"] })).to.deep.equal([8, 0, 13, 101]);
    expect(offer({ codecs: ["opus"] })).to.deep.equal([111, 110]);
  });

  it("takes an answer's first codec that we offered, with or without rtpmap", () => {
    const noted = notedSession({ codecs: ["pcmu", "opus"] });
    noted.session.offer();
    expectRefused(noted, "accept", phoneSdp({ formats: "8" }), "no codec in common");
    noted.session.accept(phoneSdp({ formats: "8 111 0 110" }));
    expect(noted.session.agreed).to.include({ codec: "opus", pt: 111, rfc2833pt: 110 });
  });

  it("re-offers with the codec in use first, and gives no number a second meaning", () => {
    const maps = ["a=rtpmap:111 AMR/8000", "a=rtpmap:97 telephone-event/8000", "a=rtpmap:96 iLBC/8000"];
    const { session } = answered(phoneSdp({ formats: "111 8 96 97", lines: maps }));
    const offer = session.offer();
    expect(formatsOf(offer)).to.deep.equal([8, 98, 9, 0, 96, 13, 97, 110]);
    expectLines(offer, "a=rtpmap:98 opus/48000/2", ...maps.slice(1));
    session.accept(phoneSdp({ formats: "98 110" }));
    expect(formatsOf(session.offer())).to.deep.equal([98, 9, 0, 8, 96, 13, 110, 97]);
  });
});
