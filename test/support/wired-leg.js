// Legs whose peer has both ports, and so can also speak SRTP, RTCP and STUN.

const { EventEmitter } = require("node:events");

const { expect } = require("chai");

const { PCMU, serializeRtp } = require("../../examples/phone");
const { noise } = require("./audio");
const { defer } = require("./cleanup");
const { openLeg } = require("./leg");
const { expectPayloads } = require("./packets");
const { Peer } = require("./peer");
const { bare } = require("./remote");
const { parseCompound, report } = require("./rtcp");
const { Srtp, newKey } = require("./srtp");
const { settle, until } = require("./wait");
const { Wire } = require("./wire");

/** With `outbound` and `inbound` set, all that a `Peer` does is done under SRTP. `wire` goes beneath it. */
class WiredPeer extends Peer {
  outbound;
  inbound;

  static async open({ address, codec = PCMU } = {}) {
    const peer = new WiredPeer(await Wire.open(address), codec);
    defer(() => peer.hush());
    return peer;
  }

  constructor(wire, codec) {
    const socket = Object.assign(new EventEmitter(), { address: () => wire.endpoint });
    super(socket, codec, 101);
    this.wire = wire;
    // A wrap is for a test to ask for: one among refused packets would put the rollover counters out of step.
    this.stream.sequence = 1000;
    socket.send = (packet) => wire.send(this.outbound?.protect(packet) ?? packet);
    wire.onDatagram = ({ raw, kind, from }) => {
      const plain = kind === "rtp" && (this.inbound ? this.inbound.unprotect(raw) : raw);
      if (plain) socket.emit("message", plain, from);
    };
  }

  aimAt(channel, address) {
    this.wire.aimAt(channel, address);
    return super.aimAt(channel);
  }

  /** The datagrams that these packets would be sent as. */
  protect(packets) {
    return packets.map((packet) => this.outbound.protect(serializeRtp(packet)));
  }

  /** Every compound RTCP packet received, with how it came. */
  get reports() {
    return this.wire.of("rtcp").map((datagram) => {
      const { plain, index } = this.inbound?.unprotectRtcp(datagram.raw) ?? { plain: datagram.raw };
      return { ...datagram, index, ...parseCompound(plain) };
    });
  }

  /** Resolves with the first compound packet that holds a packet of this type. */
  reportWith(type) {
    return until(() => this.reports.find(({ types }) => types.includes(type)), `an RTCP ${type}`, 12_000);
  }

  sendRtcp(compound, component = 1) {
    this.wire.send(this.outbound?.protectRtcp(compound) ?? compound, component);
  }

  /** Sends a receiver report with one block. */
  sendBlock(block, component) {
    this.sendRtcp(report(this.stream.ssrc, [block]), component);
  }
}

/** Keeps a channel's `dtls` and `ice` events in the array that it gives. */
function securityEvents(channel) {
  const events = [];
  for (const name of ["dtls", "ice"]) channel.em.on(name, (event) => events.push(bare(event, channel)));
  return events;
}

/** As `openLeg`, but `remote` adds to the peer's own description. */
async function openWired({ address, codec, remote, ...params } = {}) {
  const peer = await WiredPeer.open({ address, codec });
  const leg = await openLeg({ ...params, remote: { ...peer.remote, ...remote } });
  return Object.assign(leg, { peer: peer.aimAt(leg.channel), security: securityEvents(leg.channel) });
}

/** A leg with SDES keys both ways. `key` is the peer's. */
async function openSecure({ suite, remote, ...params } = {}) {
  const key = newKey(suite);
  const leg = await openWired({
    local: { srtp: newKey(suite) },
    remote: { srtp: key, ...remote },
    ...params,
  });
  leg.peer.outbound = new Srtp(key);
  leg.peer.inbound = new Srtp(leg.channel.local.srtp);
  return Object.assign(leg, { key });
}

/** A remote channel answers in order, so its figures prove that the calls before them have been applied. */
async function applied({ channel }, method, argument) {
  channel[method](argument);
  await channel.stats();
}

/** Signals the leg's peer again, with further keys of `remote`. */
function signal(leg, keys) {
  return applied(leg, "remote", { ...leg.peer.remote, ...keys });
}

async function echoing(opening) {
  const leg = await opening;
  await applied(leg, "echo");
  return leg;
}

/** Resolves with a channel's figures once they satisfy `condition`. */
async function statsWhen({ channel }, condition) {
  let stats;
  await until(
    async () => condition((stats = await channel.stats())),
    () => `${condition}; the figures are ${JSON.stringify(stats)}`,
  );
  return stats;
}

let noisesMade = 0;

/** Audio unlike any made before, so that a repeat of something earlier cannot pass for it. */
function freshNoise(ms) {
  return noise(ms, 1000 + noisesMade++);
}

/** Expects `to` to get just what `from` says next. */
async function expectCarried(from, to = from, ms = 200) {
  const before = to.audio.length;
  const sent = await from.say(freshNoise(ms));
  expectPayloads((await to.waitFor(before + sent.length)).slice(before), sent);
  return sent;
}

/** Closes a leg, and expects that its channel never sent RTP or RTCP. */
async function expectMuteToTheEnd(leg) {
  expect((await leg.close()).stats.out.count, "packets sent").to.equal(0);
  await settle();
  expect(leg.peer.wire.of("rtp", "rtcp"), "RTP and RTCP").to.be.empty;
}

module.exports = {
  WiredPeer,
  applied,
  echoing,
  expectCarried,
  expectMuteToTheEnd,
  freshNoise,
  openSecure,
  openWired,
  securityEvents,
  signal,
  statsWhen,
};
