// The example phone is the yardstick of the other tests, so it is checked against ffmpeg in its turn.

const { G722, PCMA, PCMU, join, render, tone } = require("../../examples/phone");
const { expectSamples, noise, voice } = require("../support/audio");
const { bytesOf, decode, encodeG722 } = require("../support/ffmpeg");

const SIGNALS = {
  speech: voice(2000, 16000),
  noise: noise(2000, 1, 8),
  "full-scale tones between silences": join(
    [100, 0, 3900, 0, 7000].map((hertz) => render(tone(hertz, 32767), 16000, 200)),
  ),
};

describe("the example phone and ffmpeg", () => {
  for (const [name, samples] of Object.entries(SIGNALS)) {
    it(`encode and decode ${name} as the same G.722`, async () => {
      const payload = await encodeG722(samples);
      expectSamples(G722.encoder().encode(samples), payload, "payload");
      expectSamples(G722.decoder().decode(payload), await decode("g722", payload));
    });
  }

  it("decode arbitrary bytes as the same G.722", async () => {
    const payload = bytesOf(noise(500));
    expectSamples(G722.decoder().decode(payload), await decode("g722", payload));
  });

  it("decode every G.711 code alike", async () => {
    const codes = Buffer.from(Array.from({ length: 256 }, (_, code) => code));
    expectSamples(PCMU.decoder().decode(codes), await decode("mulaw", codes));
    expectSamples(PCMA.decoder().decode(codes), await decode("alaw", codes));
  });
});
