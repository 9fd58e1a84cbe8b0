// Opus and iLBC made and decoded by a bridge of their own. test/interop checks such a bridge against ffmpeg.

const { G722, PCMU, split } = require("../../examples/phone");
const { payloadMs } = require("./codecs");
const { openBridge } = require("./leg");
const { until } = require("./wait");

const payloadsOf = (packets) => packets.map(({ payload }) => payload);
const totalMs = (codec, payloads) => payloads.reduce((ms, payload) => ms + payloadMs(codec, payload), 0);

/** Resolves with a peer's audio packets once they hold `ms`. */
async function waitForMs(peer, ms) {
  const received = () => totalMs(peer.codec, payloadsOf(peer.audio));
  await until(
    () => received() >= ms,
    () => `${ms} ms of ${peer.codec.name}; ${received()} ms came`,
  );
  return peer.audio;
}

/** Sends payloads over a new bridge, faster than real time, and resolves with the peer that has had them. */
async function carry(from, to, payloads) {
  const [a, b] = await openBridge({ codec: from }, { codec: to });
  await a.peer.pace(a.peer.wrap(payloads), 3);
  await waitForMs(b.peer, totalMs(from, payloads));
  await Promise.all([a.close(), b.close()]);
  return b.peer;
}

/** Resolves with the payloads of audio at 8 or 16 kHz. It must fill a whole number of packets. */
async function encode(codec, samples, rate = 8000) {
  const source = codec.encoder ? codec : rate === 8000 ? PCMU : G722;
  const encoder = source.encoder();
  const payloads = split(samples, rate / 50).map((frame) => encoder.encode(frame));
  return source === codec ? payloads : payloadsOf((await carry(source, codec, payloads)).audio);
}

/** Resolves with the audio of payloads, at 8 or 16 kHz. */
async function decode(codec, payloads, rate = 8000) {
  return (await carry(codec, rate === 8000 ? PCMU : G722, payloads)).heard;
}

/** Resolves with the next `ms` that a peer of any codec hears, at 8 kHz, once what is on its way has passed. */
async function overhear(peer, ms) {
  const received = await waitForMs(peer, totalMs(peer.codec, payloadsOf(peer.audio)) + 200 + ms);
  // From the start, since an Opus decoder that joins a steady tone late can take a second to settle.
  return (await decode(peer.codec, payloadsOf(received))).subarray(-8 * ms);
}

module.exports = { carry, decode, encode, overhear, payloadsOf, waitForMs };
