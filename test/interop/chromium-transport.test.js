// ICE and DTLS against Chromium, judged by the browser's own account and by the datagrams.

const { expect } = require("chai");

const { hum } = require("../support/audio");
const { BrowserCall, PHONE_HERTZ } = require("../support/browser-call");
const { defer } = require("../support/cleanup");
const { useEngine } = require("../support/engine");
const { eventually, untilHeard } = require("../support/hearing");
const { bindPeerSocket } = require("../support/ports");

const DTLS_1_2 = 0xfefd;
const DTLS_1_3 = 0xfefc;
const X25519_MLKEM768 = 0x11ec;

const attribute = (sdp, name) => new RegExp(`^a=${name}:(.*)`, "m").exec(sdp)[1];

/** Turns the browser's `actpass` into a fixed role, which leaves the channel the other. */
const browserAs = (role) => ({ edit: (sdp) => sdp.replace("a=setup:actpass", `a=setup:${role}`) });

/** An answer as an application writes it without `rtpmesh/sdp`: its ufrag is one of its own making. */
function handMadeAnswer({ address, port, ssrc, icepwd, dtls }, mode) {
  const lines = [
    ...["v=0", `o=- 1 1 IN IP4 ${address}`, "s=-", `c=IN IP4 ${address}`, "t=0 0", "a=ice-lite"],
    ...[`m=audio ${port} UDP/TLS/RTP/SAVPF 9`, "a=mid:0", "a=rtpmap:9 G722/8000", "a=rtcp-mux", "a=sendrecv"],
    ...["a=ice-ufrag:byhand", `a=ice-pwd:${icepwd}`, `a=candidate:1 1 udp 255 ${address} ${port} typ host`],
    ...[`a=fingerprint:sha-256 ${dtls.fingerprint}`, `a=setup:${mode}`, `a=ssrc:${ssrc} cname:byhand`],
  ];
  return `${lines.join("\r\n")}\r\n`;
}

async function deafAddress() {
  const socket = await bindPeerSocket("127.0.0.1");
  defer(() => socket.close());
  return socket.address();
}

describe("Chromium connecting", function () {
  this.timeout(90_000);
  this.slow(10_000);
  useEngine();

  for (const offerer of ["Chromium", "rtpmesh"]) {
    it(`keeps its keys through an ICE restart by ${offerer}`, async () => {
      const call = await BrowserCall.open();
      const first = await call.negotiate(offerer);
      await call.talk();
      const [{ selectedCandidatePairId }] = await call.stats("transport");
      const oldPorts = call.ice.map(({ port }) => port);

      const second = await call.negotiate(offerer, { icerestart: true });
      for (const side of ["ours", "theirs"]) {
        for (const name of ["ice-ufrag", "ice-pwd"]) {
          expect(attribute(second[side], name), name).to.not.equal(attribute(first[side], name));
        }
      }
      await call.untilStats("transport", (now) => now.selectedCandidatePairId !== selectedCandidatePairId);
      await eventually(() => !oldPorts.includes(call.ice.at(-1).port), "the channel to take the new path");

      // A new note cannot be left over in a buffer.
      hum([call.phone], [1900]);
      await call.untilBothHear(1900);
      expect(call.dtls.map(({ event }) => event)).to.deep.equal(["connected"]);
      expect([call.tap.fromPeer.handshakes, call.tap.fromChannel.handshakes]).to.deep.equal([1, 1]);
    });
  }

  for (const role of ["active", "passive"]) {
    it(`is accepted with an RSA certificate when ${role}`, async () => {
      const call = await BrowserCall.open({ rsa: true });
      await call.negotiate("Chromium", browserAs(role));
      await call.talk();
      expect(call.tap.fromPeer).to.include({ role, keyType: "rsa" });
    });

    it(`gets and gives no audio under a wrong fingerprint when ${role}`, async () => {
      const call = await BrowserCall.open();
      await call.channel.mix(call.phone.channel);
      const spoil = (_, start, digit) => start + (digit === "0" ? "1" : "0");
      const edit = (sdp) =>
        browserAs(role)
          .edit(sdp)
          .replace(/(a=fingerprint:\S+ )(.)/, spoil);
      await call.negotiate("Chromium", { edit });

      const { event, reason } = await eventually(() => call.dtls[0], "the dtls event");
      expect(event).to.equal("failed");
      expect(reason).to.match(/^fingerprint-mismatch/);
      await call.phone.counted(call.phone.peer.sent + 25);
      await untilHeard(call.speaker, [], [PHONE_HERTZ]);
      expect(call.tap.fromPeer.role).to.equal(role);
      expect(call.tap.fromChannel.media, "media from the channel").to.have.length(0);
      expect(call.phone.peer.heard.some(Boolean), "sound at the phone").to.equal(false);
      const stats = call.channel.stats();
      expect([stats.security.state, stats.in.count]).to.deep.equal(["failed", 0]);
    });
  }

  it("settles on DTLS 1.2 after a post-quantum ClientHello that spans datagrams", async () => {
    const call = await BrowserCall.open();
    await call.negotiate("rtpmesh");
    await call.talk();

    const { versions, keyShares, split } = call.tap.fromPeer.clientHello;
    expect(versions).to.include.members([DTLS_1_3, DTLS_1_2]);
    expect(keyShares).to.include(X25519_MLKEM768);
    expect(split, "split").to.equal(true);
    expect(call.tap.fromPeer.keyType).to.equal("ec");
    const [{ tlsVersion }] = await call.stats("transport");
    expect(parseInt(tlsVersion, 16)).to.equal(DTLS_1_2);
  });

  for (const mode of ["active", "passive"]) {
    it(`takes a hand-made answer from a channel that has dtls (${mode}) and no ice`, async () => {
      const call = await BrowserCall.open();
      const offer = await call.describe();
      const [type, hash] = attribute(offer, "fingerprint").split(" ");
      // The signalled address is not the one that media comes from, as is usual with a browser.
      const { address, port } = await deafAddress();
      call.channel.remote({ address, port, codec: 9, dtls: { fingerprint: { type, hash }, mode } });
      await call.signal("answer", handMadeAnswer(call.channel.local, mode));
      await call.talk();
      expect(call.tap.fromChannel.role).to.equal(mode);
    });
  }
});
