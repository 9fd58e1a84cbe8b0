// Codecs as a peer signals them. There is no Opus or iLBC in JavaScript: a peer only carries their payloads.

const COMFORT_NOISE = 13;

/** The frame length of each configuration in an Opus packet's first byte (RFC 6716 §3.1). */
const OPUS_FRAME_MS = [
  ...Array(3).fill([10, 20, 40, 60]),
  ...Array(2).fill([10, 20]),
  ...Array(4).fill([2.5, 5, 10, 20]),
].flat();

function opusMs(payload) {
  const frames = [1, 2, 2, payload[1] & 0x3f][payload[0] & 3];
  return frames * OPUS_FRAME_MS[payload[0] >> 3];
}

function ilbc(mode, frameBytes, offer) {
  const msOf = (payload) => (mode * payload.length) / frameBytes;
  return { name: `iLBC ${mode}`, payloadType: 97, sampleRate: 8000, offer, msOf };
}

const OPUS = {
  name: "Opus",
  payloadType: 111,
  sampleRate: 48000,
  clockRate: 48000,
  offer: { codec: "opus" },
  msOf: opusMs,
};
const ILBC20 = ilbc(20, 38, { codec: 97 });
const ILBC30 = ilbc(30, 50, { codec: "ilbc", ilbcmode: 30 });

/** A codec whose peer signals further keys of `remote`. */
function offering(codec, keys) {
  const offer = { codec: codec.payloadType, ...codec.offer, ...keys };
  return { ...codec, payloadType: keys.pt ?? keys.ilbcpt ?? codec.payloadType, offer };
}

function ticksPerMs(codec) {
  return (codec.clockRate ?? 8000) / 1000;
}

function payloadMs(codec, payload) {
  return codec.msOf ? codec.msOf(payload) : payload.length / 8;
}

module.exports = { COMFORT_NOISE, ILBC20, ILBC30, OPUS, offering, payloadMs, ticksPerMs };
