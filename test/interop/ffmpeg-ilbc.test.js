// ffmpeg as a receiver of iLBC; it has no encoder.

const { expectCodedTones, hum } = require("../support/audio");
const { ILBC20, ILBC30, offering } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { ffmpeg } = require("../support/ffmpeg");
const { receiveFrom } = require("../support/ffmpeg-rtp");
const { openBridge, openLeg } = require("../support/leg");
const { listenTo } = require("../support/streams");
const { deinterleave } = require("../support/wav");

describe("ffmpeg decodes our iLBC", () => {
  useEngine();

  for (const codec of [ILBC20, offering(ILBC30, { pt: 102 }), offering(ILBC20, { ptime: 60 })]) {
    it(`over RTP, as ${JSON.stringify(codec.offer)}`, async () => {
      const [talker, receiver] = await openBridge();
      hum([talker], [1100]);
      expectCodedTones(await receiveFrom(receiver, codec), 8000, [1100], [700]);
    });
  }

  it("from a read stream", async () => {
    const leg = await openLeg();
    hum([leg], [1100]);
    const frames = await (await listenTo(leg, { format: "ilbc" })).take(1000);
    // The storage format of RFC 3952 §4.1.
    const file = Buffer.concat([Buffer.from("#!iLBC20\n"), frames]);
    const [samples] = deinterleave(await ffmpeg(["-f", "ilbc", "-i", "-", "-f", "s16le", "-"], file));
    expectCodedTones(samples, 8000, [1100], [700]);
  });
});
