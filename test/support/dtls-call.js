// Two channels back to back, through a relay that sees every datagram and can interfere.

const { expect } = require("chai");

const { openChannel, openLeg } = require("./leg");
const { until } = require("./wait");
const { Wire } = require("./wire");
const { applied, expectCarried, securityEvents } = require("./wired-leg");

/** One of the two channels. Its `wire` is the relay's side that faces it, and so has all that it sent. */
class End {
  other;
  /** Decides what becomes of each DTLS datagram that this end sends. */
  route = (raw, deliver) => deliver(raw);

  constructor(mode, wire, channel) {
    Object.assign(this, { mode, channel, events: securityEvents(channel), all: [] });
    channel.em.on("all", ({ action }) => this.all.push(action));
    this.face(wire);
  }

  /** Has the relay reach this end through another wire. */
  face(wire) {
    this.wire = wire.aimAt(this.channel);
    wire.onDatagram = ({ raw, kind, component }) => {
      const deliver = (datagram) => this.other.wire.send(datagram, component);
      if (kind === "dtls") this.route(raw, deliver);
      else if (kind !== "stun") deliver(raw);
    };
  }

  get dtls() {
    return { fingerprint: { hash: this.other.channel.local.dtls.fingerprint }, mode: this.mode };
  }

  get outcomes() {
    return this.events.filter(({ action }) => action === "dtls");
  }

  signal(keys) {
    return applied(this, "remote", { ...this.wire.endpoint, dtls: this.dtls, ...keys });
  }

  /** Resolves with the `nth` `dtls` event. */
  outcome(nth = 1) {
    return until(() => this.outcomes[nth - 1], `dtls event ${nth} of the ${this.mode} end`, 15_000);
  }
}

/** A plain phone is bridged to the client, and the server echoes: what the phone says crosses both ways. */
class DtlsCall {
  /** Nothing is signalled yet. Each argument is that end's options, with an `opener` if need be. */
  static async open(clientOptions = {}, serverOptions = {}) {
    const openEnd = async (mode, { opener, ...params }) => {
      return new End(mode, await Wire.open(), await openChannel([params], opener));
    };
    const [client, server] = [
      await openEnd("active", clientOptions),
      await openEnd("passive", serverOptions),
    ];
    [client.other, server.other] = [server, client];
    const phone = await openLeg();
    await phone.channel.mix(client.channel);
    await phone.event("mix start");
    await applied(server, "echo");
    return Object.assign(new DtlsCall(), { client, server, phone, ends: [client, server] });
  }

  /** Signals both ends, and expects the handshake to succeed. */
  async connect(keys) {
    await this.server.signal(keys);
    await this.client.signal(keys);
    return this.connected();
  }

  async connected(nth = 1) {
    const [event, same] = await Promise.all(this.ends.map((end) => end.outcome(nth)));
    expect(event, JSON.stringify(event)).to.include({ action: "dtls", event: "connected" });
    expect(same).to.deep.equal(event);
    return this;
  }

  /** Expects audio to cross both ways, and never to be readable on the way. */
  async expectPrivateAudio(ms) {
    const sent = await expectCarried(this.phone.peer, this.phone.peer, ms);
    const overheard = Buffer.concat(this.ends.flatMap(({ wire }) => wire.datagrams.map(({ raw }) => raw)));
    expect(sent.filter(({ payload }) => overheard.includes(payload.subarray(0, 16)))).to.be.empty;
  }
}

async function connectedCall(keys) {
  return (await DtlsCall.open()).connect(keys);
}

module.exports = { DtlsCall, connectedCall };
