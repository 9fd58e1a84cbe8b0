// What Chromium and a channel say to each other once they are connected.

/* global connection */

const { expect } = require("chai");

const { G722 } = require("../../examples/phone");
const { hum } = require("../support/audio");
const { BrowserCall, PHONE_HERTZ } = require("../support/browser-call");
const { MICROPHONE } = require("../support/chromium");
const { useEngine } = require("../support/engine");
const { earOf, eventually, untilHeard } = require("../support/hearing");
const { openLeg } = require("../support/leg");

const WIDEBAND_HERTZ = 6100;

/** Has the browser press keys, and waits until they have come through the mix to the phone. */
async function expectDigits(call, keys) {
  await eventually(() => call.page.evaluate(() => connection.getSenders()[0].dtmf.canInsertDTMF), "DTMF");
  await call.page.evaluate((keys) => connection.getSenders()[0].dtmf.insertDTMF(keys), keys);
  const ends = () => call.phone.peer.dtmf.filter(({ report }) => report.end);
  const relayed = () => [...new Map(ends().map(({ timestamp, report }) => [timestamp, report.key])).values()];
  await eventually(
    () => relayed().length >= keys.length,
    () => `${keys}; the channel had "${call.digits}" and the phone "${relayed()}"`,
  );
  expect([call.digits, relayed().join("")]).to.deep.equal([keys, keys]);
}

describe("Chromium in a call", function () {
  this.timeout(90_000);
  this.slow(10_000);
  useEngine();

  for (const offerer of ["Chromium", "rtpmesh"]) {
    for (const codec of ["opus", "g722"]) {
      it(`talks ${codec} and sends digits in a conference, when ${offerer} offers`, async () => {
        const call = await BrowserCall.open({ codecs: [codec] });
        const wideband = await openLeg({ codec: G722 });
        hum([wideband], [WIDEBAND_HERTZ]);
        await call.negotiate(offerer);
        await call.phone.channel.mix(wideband.channel);
        await call.phone.channel.mix(call.channel);

        const { low, high } = MICROPHONE;
        await Promise.all([
          untilHeard(call.speaker, [PHONE_HERTZ, WIDEBAND_HERTZ], [low, high]),
          untilHeard(earOf(call.phone.peer), [low], [PHONE_HERTZ]),
          untilHeard(earOf(wideband.peer), [low, high, PHONE_HERTZ], [WIDEBAND_HERTZ]),
        ]);
        const codecs = await call.stats("codec");
        for (const type of ["inbound-rtp", "outbound-rtp"]) {
          const [{ codecId }] = await call.stats(type);
          expect(codecs.find(({ id }) => id === codecId).mimeType.toLowerCase()).to.equal(`audio/${codec}`);
        }
        await expectDigits(call, "55#");
      });
    }
  }

  it("has its video and data channel refused in place, and keeps its audio", async () => {
    const call = await BrowserCall.open();
    await call.page.evaluate(() => {
      connection.addTransceiver("video");
      globalThis.chat = connection.createDataChannel("chat");
    });
    const { ours } = await call.negotiate("Chromium");
    const lines = [`m=audio ${call.channel.local.port}`, "m=video 0", "m=application 0"];
    expect(ours.match(/^m=\w+ \d+/gm)).to.deep.equal(lines);
    await call.talk();
    await eventually(() => call.page.evaluate(() => globalThis.chat.readyState === "closed"), "the refusal");
  });

  it("is put on hold and taken off it", async () => {
    const call = await BrowserCall.open();
    await call.negotiate("Chromium");
    await call.talk();

    const reoffer = async (direction) => {
      await call.signal("offer", call.session.offer({ direction }));
      call.session.accept(await call.describe());
    };
    await reoffer("inactive");
    await untilHeard(call.speaker, [], [PHONE_HERTZ]);
    await reoffer("sendrecv");
    await call.untilBothHear();
  });

  it("exchanges RTCP reports", async () => {
    const call = await BrowserCall.open();
    await call.negotiate("Chromium");
    await call.talk();

    const sender = await call.untilStats("remote-outbound-rtp", ({ packetsSent }) => packetsSent > 0);
    expect(sender.ssrc).to.equal(call.channel.local.ssrc);
    expect(sender.bytesSent).to.be.above(0);
    // A round trip needs a report of ours that answers one of the browser's, and the reverse.
    const receiver = await call.untilStats(
      "remote-inbound-rtp",
      (entry) => entry.roundTripTimeMeasurements > 0,
    );
    expect(receiver.ssrc).to.equal((await call.stats("outbound-rtp"))[0].ssrc);
    expect(receiver.roundTripTime).to.be.within(0, 5);

    await eventually(() => call.channel.stats().quality.rttms !== null, "a round trip in stats()");
    const { quality, rtcp, security } = call.channel.stats();
    expect(quality.rttms).to.be.within(0, 5000);
    expect(rtcp.out.valid).to.equal(true);
    for (const direction of [quality.in, quality.out]) {
      expect(direction.loss).to.be.below(0.2);
      expect(direction.mos).to.be.within(1, 4.5);
    }
    expect(security).to.include({ state: "secure", replayed: 0 });
  });
});
