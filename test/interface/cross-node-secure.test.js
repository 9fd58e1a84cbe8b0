const { expect } = require("chai");

const { G722 } = require("../../examples/phone");
const { expectMixMinus, hum } = require("../support/audio");
const { DtlsCall } = require("../support/dtls-call");
const { useFleet } = require("../support/fleet");
const { mix, openLeg } = require("../support/leg");
const { expectStandardPress } = require("../support/packets");
const { GCM } = require("../support/srtp");
const { expectCarried, openSecure } = require("../support/wired-leg");

describe("secure legs on two nodes", () => {
  const nodes = useFleet(2);

  it("are bridged, with audio and digits both ways", async () => {
    const legs = [await openSecure(nodes[0].at()), await openSecure(nodes[1].at({ suite: GCM }))];
    await mix(...legs);
    for (const [from, to] of [legs, legs.toReversed()]) await expectCarried(from.peer, to.peer);
    for (const [from, to] of [legs, legs.toReversed()]) {
      await from.peer.press("8");
      expectStandardPress(await to.peer.waitFor(14, "dtmf"), "8");
    }
  });

  it("share a conference with a plain phone", async () => {
    const legs = [
      await openSecure(nodes[0].at()),
      await openSecure(nodes[1].at({ suite: GCM, codec: G722 })),
      await openLeg(nodes[1].at()),
    ];
    for (const leg of legs.slice(1)) await mix(legs[0], leg);
    hum(legs, [440, 700, 1200]);
    await expectMixMinus(legs, [440, 700, 1200]);
  });

  it("shake hands with each other, each node with a certificate of its own", async () => {
    const call = await DtlsCall.open(nodes[0].at(), nodes[1].at());
    const [ours, theirs] = call.ends.map(({ channel }) => channel.local.dtls.fingerprint);
    expect(ours).to.not.equal(theirs);
    await (await call.connect()).expectPrivateAudio();
  });

  it("do not take their own certificate for the peer's", async () => {
    const { client, server } = await DtlsCall.open(nodes[0].at(), nodes[1].at());
    await server.signal({ dtls: { fingerprint: server.channel.local.dtls.fingerprint, mode: "passive" } });
    await client.signal();
    expect((await server.outcome()).reason).to.match(/^fingerprint-mismatch/);
  });
});
