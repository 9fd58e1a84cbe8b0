const { G722, PCMA } = require("../../examples/phone");
const { expectSamples, expectTones, sine, voice } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { decode, encodeG722 } = require("../support/ffmpeg");
const { openBridge, openLeg } = require("../support/leg");
const { payloadOf } = require("../support/packets");
const { record } = require("../support/recording");
const { soupOf } = require("../support/wav");

const SPEECH = voice(2000, 16000);

/** Sends audio that something else encoded. */
function sendEncoded(peer, payload) {
  const packets = Array.from({ length: payload.length / 160 }, (_, i) => {
    const packet = peer.stream.packet(G722.payloadType, payload.subarray(160 * i, 160 * (i + 1)));
    peer.stream.advance(160);
    return packet;
  });
  return peer.pace(packets);
}

describe("G.722 against ffmpeg's codec", () => {
  useEngine();

  it("encodes a prompt to the same bytes", async () => {
    const { channel, peer } = await openLeg({ codec: G722 });
    channel.play(soupOf(SPEECH, { rate: 16000 }));
    const payload = payloadOf(await peer.waitFor(100));
    expectSamples(payload, await encodeG722(SPEECH), "payload");
  });

  it("decodes for a recording to the same samples", async () => {
    const leg = await openLeg({ codec: G722 });
    const recording = await record(leg);
    const payload = await encodeG722(SPEECH);
    await sendEncoded(leg.peer, payload);
    expectSamples((await recording.finish()).left, await decode("g722", payload));
  });

  it("transcodes both ways at unity gain", async () => {
    const [wide, narrow] = await openBridge({ codec: G722 }, { codec: PCMA });
    const payload = await encodeG722(sine(700, 1000, 16000));
    await Promise.all([sendEncoded(wide.peer, payload), narrow.peer.say(sine(1900, 1000))]);
    expectTones(await decode("g722", payloadOf(await wide.peer.waitFor(50))), 16000, [1900], [700, 6100]);
    expectTones(await decode("alaw", payloadOf(await narrow.peer.waitFor(50))), 8000, [700], [1900]);
  });
});
