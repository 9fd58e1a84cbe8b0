// near phone ── channel ⋈ secure channel ══ rtpengine ── far phone
//
// The far phone speaks plain RTP and RTCP, so whatever passes whole, rtpengine has decrypted or encrypted.

const { randomUUID } = require("node:crypto");

const { expect } = require("chai");
const { MediaSession } = require("rtpmesh/sdp");

const { hum } = require("./audio");
const { defer } = require("./cleanup");
const { earOf, eventually, untilHeard } = require("./hearing");
const { openChannel, openLeg } = require("./leg");
const { Peer } = require("./peer");
const { tryBind } = require("./ports");

const NEAR_HERTZ = 700;
const FAR_HERTZ = 1100;
const SENDER_REPORT = 200;
const RECEIVER_REPORT = 201;
/** A count that only the far phone's report can have given. */
const REPORTED_LOST = 4321;

const PLAIN = { "transport-protocol": "RTP/AVP", ICE: "remove", "rtcp-mux": ["demux"] };

function plainSdp({ address, port }) {
  const lines = ["v=0", `o=- 1 1 IN IP4 ${address}`, "s=-", `c=IN IP4 ${address}`, "t=0 0"];
  return [...lines, `m=audio ${port} RTP/AVP 0`, "a=rtpmap:0 PCMU/8000", ""].join("\r\n");
}

function receiverReport(from, about) {
  const report = Buffer.alloc(32);
  report.set([0x81, RECEIVER_REPORT, 0, 7]);
  report.writeUInt32BE(from, 4);
  report.writeUInt32BE(about, 8);
  report.writeUInt32BE(REPORTED_LOST, 12);
  return report;
}

class RtpengineCall {
  /** The secure channel's `dtls` and `ice` events. */
  dtls = [];
  ice = [];

  #id = { "call-id": randomUUID(), "from-tag": "offerer" };
  #reports = [];

  static async open(rtpengine, profile) {
    const call = new RtpengineCall();
    call.rtpengine = rtpengine;
    call.near = await openLeg();
    call.far = await Peer.open();
    call.farRtcp = await tryBind(call.far.remote.port + 1);
    defer(() => call.farRtcp.close());
    call.farRtcp.on("message", (report) => call.#reports.push(report));

    call.channel = await openChannel();
    call.channel.em.on("dtls", (event) => call.dtls.push(event));
    call.channel.em.on("ice", (event) => call.ice.push(event));
    call.session = new MediaSession(call.channel, { profile, codecs: ["pcmu"] });
    return call;
  }

  /** rtpengine offers, as `flags` tell it to. `divert` changes our SDP on its way. Gives both sides' SDP. */
  async answer(flags, divert = (sdp) => sdp) {
    const theirs = await this.#signal("offer", plainSdp(this.far.remote), flags);
    const ours = this.session.answer(theirs);
    this.#aimFarPhone(await this.#signal("answer", divert(ours), { ICE: "remove" }));
    return { ours, theirs };
  }

  /** As `answer`, but rtpengine answers. */
  async offer(flags, divert = (sdp) => sdp) {
    const ours = this.session.offer();
    this.#aimFarPhone(await this.#signal("offer", divert(ours), { ...PLAIN, ...flags }));
    const theirs = await this.#signal("answer", plainSdp(this.far.remote));
    this.session.accept(theirs);
    return { ours, theirs };
  }

  /** Waits until audio and RTCP have passed both ways. */
  async expectMedia() {
    const phones = [this.near, { peer: this.far }];
    await this.channel.mix(this.near.channel);
    hum(phones, [NEAR_HERTZ, FAR_HERTZ]);
    await Promise.all([
      untilHeard(earOf(this.near.peer), [FAR_HERTZ], [NEAR_HERTZ]),
      untilHeard(earOf(this.far), [NEAR_HERTZ], [FAR_HERTZ]),
    ]);
    await this.#expectReports();
    for (const { peer } of phones) peer.hush();
  }

  async #expectReports() {
    const { ssrc } = this.channel.local;
    // The first 8 bytes are never encrypted; the block about the far phone is.
    const isOurs = (report) =>
      report[1] === SENDER_REPORT &&
      report.readUInt32BE(4) === ssrc &&
      report.readUInt32BE(28) === this.far.stream.ssrc;
    await eventually(() => this.#reports.some(isOurs), "our sender report at the far phone");

    this.farRtcp.send(receiverReport(this.far.stream.ssrc, ssrc), this.farTarget + 1, "127.0.0.1");
    const reported = () => this.channel.stats().rtcp?.out;
    await eventually(() => reported()?.valid, "the far phone's report in stats()");
    expect(reported().cumulativelost).to.equal(REPORTED_LOST);
  }

  async #signal(command, sdp, flags) {
    const tag = command === "answer" ? { "to-tag": "answerer" } : {};
    return (await this.rtpengine.request({ command, ...this.#id, ...tag, ...flags, sdp })).sdp;
  }

  #aimFarPhone(sdp) {
    expect(sdp, "the far phone's side").to.match(/^m=audio \d+ RTP\/AVP /m);
    this.farTarget = Number(/^m=audio (\d+)/m.exec(sdp)[1]);
    this.far.aimAt({ local: { port: this.farTarget } });
  }
}

module.exports = { RtpengineCall };
