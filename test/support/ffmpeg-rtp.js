// ffmpeg at the far end of a channel.

const { readFileSync } = require("node:fs");

const { bytesOf } = require("./audio");
const { ffmpeg, rawAudio } = require("./ffmpeg");
const { tempFile } = require("./files");
const { portRanges } = require("./ports");
const { until } = require("./wait");
const { deinterleave } = require("./wav");

const ENCODERS = { PCMU: "pcm_mulaw", PCMA: "pcm_alaw", "G.722": "g722", Opus: "libopus" };

/** What SDP must say of the codecs that have no static payload type. */
const ATTRIBUTES = {
  Opus: { rtpmap: "opus/48000/2" },
  "iLBC 20": { rtpmap: "iLBC/8000", fmtp: "mode=20" },
  "iLBC 30": { rtpmap: "iLBC/8000", fmtp: "mode=30" },
};

/** A pair of ports for ffmpeg; no child engine runs in these tests. */
async function ffmpegPort() {
  return (await portRanges()).child.start;
}

/** Asks the kernel, since trying to bind the port could take it from under ffmpeg. */
function untilBound(port) {
  const entry = `:${port.toString(16).toUpperCase()} `;
  return until(() => readFileSync("/proc/net/udp", "utf8").includes(entry), `ffmpeg to bind port ${port}`);
}

/** Has ffmpeg send audio to a loopback port in real time. `options` are further ones for its output. */
async function sendToPort(port, codec, samples, options = []) {
  const url = `rtp://127.0.0.1:${port}?localrtpport=${await ffmpegPort()}`;
  const output = ["-c:a", ENCODERS[codec.name], "-payload_type", String(codec.payloadType), ...options];
  await ffmpeg(
    ["-re", ...rawAudio(codec.sampleRate), "-i", "-", ...output, "-f", "rtp", url],
    bytesOf(samples),
  );
}

function sendTo({ channel }, ...rest) {
  return sendToPort(channel.local.port, ...rest);
}

/** Points a channel at ffmpeg and resolves with the first 1.5 s that ffmpeg decodes. */
async function receiveFrom({ channel }, { name, offer, payloadType }) {
  const port = await ffmpegPort();
  const attributes = Object.entries(ATTRIBUTES[name] ?? {}).map(
    ([key, text]) => `a=${key}:${payloadType} ${text}`,
  );
  const session = ["v=0", "o=- 0 0 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0"];
  const sdp = tempFile(
    [...session, `m=audio ${port} RTP/AVP ${payloadType}`, ...attributes, ""].join("\r\n"),
  );
  const decoder = name === "Opus" ? ["-c:a", "libopus"] : [];
  const input = ["-protocol_whitelist", "file,udp,rtp", "-analyzeduration", "1", "-f", "sdp", "-i", sdp];
  const [output] = await Promise.all([
    ffmpeg([...decoder, ...input, "-t", "1.5", "-ac", "1", "-f", "s16le", "-"]),
    // An Opus decoder that misses the start of a steady tone can take a second to settle.
    untilBound(port).then(() => channel.remote({ address: "127.0.0.1", port, codec: payloadType, ...offer })),
  ]);
  return deinterleave(output)[0];
}

module.exports = { receiveFrom, sendTo, sendToPort };
