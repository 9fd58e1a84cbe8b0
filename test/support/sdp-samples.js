// Descriptions as peers write them, and a channel that only notes what it is told.

const { EventEmitter } = require("node:events");

const { expect } = require("chai");
const { MediaSession, SdpError } = require("rtpmesh/sdp");

const fingerprint = (byte, length = 32) => Array(length).fill(byte).join(":");
const keyOf = (fill, length = 30) => Buffer.alloc(length, fill).toString("base64");

const EVENTS = ["a=rtpmap:101 telephone-event/8000", "a=fmtp:101 0-16"];
const SHA1_80 = "AES_CM_128_HMAC_SHA1_80";
const CRYPTO = `a=crypto:1 ${SHA1_80} inline:${keyOf(1)}`;
const FINGERPRINT = `a=fingerprint:sha-256 ${fingerprint("AB")}`;

function description(...lines) {
  return ["v=0", "o=- 7 7 IN IP4 192.0.2.1", "s=-", ...lines.flat(Infinity), ""].join("\r\n");
}

/** One audio line, with `lines` under it, `session` above it, and `before` between the two. */
function phoneSdp(options = {}) {
  const { address = "192.0.2.1", port = 4000, protocol = "RTP/AVP", formats = "0 8 101" } = options;
  const { session = [], before = [], lines = [] } = options;
  const events = formats.split(" ").includes("101") ? EVENTS : [];
  const connection = `c=IN ${address.includes(":") ? "IP6" : "IP4"} ${address}`;
  return description(
    connection,
    "t=0 0",
    session,
    before,
    `m=audio ${port} ${protocol} ${formats}`,
    lines,
    events,
  );
}

/** As a browser writes it before it has any candidate. `kinds` are its media lines, all in one bundle. */
function browserSdp({ kinds = ["audio"], ufrag = "Fr4g", setup = "actpass", hash = "AB", lines = [] } = {}) {
  const media = {
    audio: [
      "m=audio 9 UDP/TLS/RTP/SAVPF 109 63 9 0 8 13 110 126",
      "a=extmap:1 urn:ietf:params:rtp-hdrext:ssrc-audio-level",
      "a=rtpmap:109 opus/48000/2",
      "a=fmtp:109 minptime=10;useinbandfec=1",
      "a=rtpmap:63 red/48000/2",
      "a=rtpmap:126 telephone-event/8000",
      "a=rtpmap:110 telephone-event/48000",
      lines,
    ],
    video: ["m=video 9 UDP/TLS/RTP/SAVPF 96 97", "a=rtpmap:96 VP8/90000", "a=rtpmap:97 rtx/90000"],
    application: ["m=application 9 UDP/DTLS/SCTP webrtc-datachannel", "a=sctp-port:5000"],
  };
  const transport = [
    "a=rtcp:9 IN IP4 0.0.0.0",
    `a=ice-ufrag:${ufrag}`,
    `a=ice-pwd:${ufrag.repeat(6)}`,
    "a=ice-options:trickle",
    `a=fingerprint:sha-256 ${fingerprint(hash)}`,
    `a=setup:${setup}`,
    "a=rtcp-mux",
  ];
  const sections = kinds.map((kind, mid) => {
    const [first, ...rest] = media[kind];
    return [first, "c=IN IP4 0.0.0.0", `a=mid:${mid}`, transport, rest];
  });
  return description("t=0 0", `a=group:BUNDLE ${[...kinds.keys()].join(" ")}`, sections);
}

class NotingChannel {
  em = new EventEmitter();
  calls = [];
  open = true;

  constructor(local) {
    const dtls = { fingerprint: fingerprint("0C") };
    const ice = { iceufrag: "ours", icepwd: "p".repeat(24) };
    this.local = { address: "198.51.100.1", port: 10000, ssrc: 1234, dtls, ...ice, ...local };
    for (const name of ["remote", "direction", "configure"]) {
      this[name] = (argument) => this.open && this.calls.push([name, argument]) > 0;
    }
  }

  /** The arguments that a method has had. */
  all(method) {
    return this.calls.filter(([name]) => name === method).map(([, argument]) => argument);
  }

  last(method) {
    return this.all(method).at(-1);
  }
}

function notedSession(options, local) {
  const channel = new NotingChannel(local);
  return { channel, session: new MediaSession(channel, options) };
}

/** Answers a first offer. */
function answered(offer, options, local) {
  const { channel, session } = notedSession(options, local);
  const answer = session.answer(offer);
  return { channel, session, answer, remote: channel.last("remote") };
}

/** The rest of each line that starts with `prefix`. */
function valuesOf(text, prefix) {
  const lines = text.split("\r\n").filter((line) => line.startsWith(prefix));
  return lines.map((line) => line.slice(prefix.length));
}

function expectLines(text, ...lines) {
  expect(text.split("\r\n")).to.include.members(lines);
}

/** Expects `session[method](text)` to throw, and to leave the channel and the agreement alone. */
function expectRefused({ channel, session }, method, text, cause, status = 488) {
  const [calls, agreed] = [channel.calls.length, session.agreed];
  expect(() => session[method](text))
    .to.throw(SdpError, cause)
    .with.property("status", status);
  expect(channel.calls).to.have.length(calls);
  expect(session.agreed).to.equal(agreed);
}

module.exports = {
  CRYPTO,
  FINGERPRINT,
  SHA1_80,
  answered,
  browserSdp,
  description,
  expectLines,
  expectRefused,
  fingerprint,
  keyOf,
  notedSession,
  phoneSdp,
  valuesOf,
};
