const { X509Certificate } = require("node:crypto");

const { defer } = require("./cleanup");
const { tryBind } = require("./ports");

const HOST = "127.0.0.1";
const HANDSHAKE = 22;
const RECORD_HEADER = 13;
const FRAGMENT_HEADER = 12;
const MESSAGES = { clientHello: 1, serverHello: 2, certificate: 11 };
const SUPPORTED_VERSIONS = 43;
const KEY_SHARE = 51;

/** The first byte tells the protocols apart (RFC 7983). */
const isDtls = ([first]) => first >= 20 && first <= 63;
const isMedia = ([first]) => first >= 128 && first <= 191;

/** The handshake fragments that a datagram carries in the clear (RFC 6347, 4.1 and 4.2.2). */
function* fragmentsOf(datagram) {
  for (let at = 0; at < datagram.length;) {
    const end = at + RECORD_HEADER + datagram.readUInt16BE(at + 11);
    const clear = datagram[at] === HANDSHAKE && datagram.readUInt16BE(at + 3) === 0;
    for (let rest = datagram.subarray(at + RECORD_HEADER, end); clear && rest.length > 0;) {
      const size = FRAGMENT_HEADER + rest.readUIntBE(9, 3);
      const [total, offset] = [rest.readUIntBE(1, 3), rest.readUIntBE(6, 3)];
      yield { type: rest[0], total, offset, bytes: rest.subarray(FRAGMENT_HEADER, size) };
      rest = rest.subarray(size);
    }
    at = end;
  }
}

/** Splits a run of entries, each a 16-bit type and a 16-bit length before its value. */
function entriesOf(bytes) {
  const entries = new Map();
  for (let at = 0; at < bytes.length; at += 4 + bytes.readUInt16BE(at + 2)) {
    entries.set(bytes.readUInt16BE(at), bytes.subarray(at + 4, at + 4 + bytes.readUInt16BE(at + 2)));
  }
  return entries;
}

/** What has passed one way. */
class Traffic {
  datagrams = [];

  get media() {
    return this.datagrams.filter(isMedia);
  }

  /** A repeated hello has the same random as the first, so this counts handshakes. */
  get handshakes() {
    const starts = [...this.#fragments("clientHello"), ...this.#fragments("serverHello")];
    const randoms = starts
      .filter(({ offset }) => offset === 0)
      .map(({ bytes }) => bytes.toString("hex", 2, 34));
    return new Set(randoms).size;
  }

  get role() {
    return this.#fragments("clientHello").length > 0 ? "active" : "passive";
  }

  /** The kind of key in the sender's certificate: `rsa` or `ec`. */
  get keyType() {
    const chain = this.#message("certificate");
    return new X509Certificate(chain.subarray(6, 6 + chain.readUIntBE(3, 3))).publicKey.asymmetricKeyType;
  }

  /** The versions and key shares that the ClientHello offers, and whether any one datagram held all of it. */
  get clientHello() {
    const hello = this.#message("clientHello");
    let at = 34;
    // The session id, cookie, cipher suites and compression methods.
    for (const lengthBytes of [1, 1, 2, 1]) at += lengthBytes + hello.readUIntBE(at, lengthBytes);
    const extensions = entriesOf(hello.subarray(at + 2));
    const versions = extensions.get(SUPPORTED_VERSIONS)?.toString("hex", 1).match(/..../g) ?? [];
    const shares = entriesOf(extensions.get(KEY_SHARE)?.subarray(2) ?? []);
    const bytesIn = (datagram) =>
      [...fragmentsOf(datagram)].reduce((sum, { bytes }) => sum + bytes.length, 0);
    return {
      versions: versions.map((hex) => parseInt(hex, 16)),
      keyShares: [...shares.keys()],
      split: bytesIn(this.datagrams.find(isDtls)) < hello.length,
    };
  }

  #fragments(name) {
    const all = this.datagrams.filter(isDtls).flatMap((datagram) => [...fragmentsOf(datagram)]);
    return all.filter(({ type }) => type === MESSAGES[name]);
  }

  #message(name) {
    const fragments = this.#fragments(name);
    if (fragments.length === 0) throw new Error(`no ${name} has passed`);
    const message = Buffer.alloc(fragments[0].total);
    for (const { offset, bytes } of fragments) bytes.copy(message, offset);
    return message;
  }
}

/** Stands before a channel, as a NAT would, and keeps what passes between it and a peer that does ICE. */
class DtlsTap {
  fromPeer = new Traffic();
  fromChannel = new Traffic();

  #front;
  #channelPort;
  /** A socket towards the channel for each of the peer's, so that the channel sees it move. */
  #backs = new Map();
  #closed = false;

  static async before(channel) {
    const tap = new DtlsTap(await tryBind(0), channel.local.port);
    defer(() => tap.#close());
    return tap;
  }

  constructor(front, channelPort) {
    this.#front = front;
    this.#channelPort = channelPort;
    front.on("message", (datagram, from) => void this.#forward(datagram, from));
  }

  /** The channel's SDP, with the tap's port in the place of its own. */
  divert(sdp) {
    const port = new RegExp(`^(m=audio |a=rtcp:|a=candidate:.* )${this.#channelPort}\\b`, "gm");
    return sdp.replace(port, (_, start) => start + this.#front.address().port);
  }

  async #forward(datagram, from) {
    this.fromPeer.datagrams.push(datagram);
    const source = `${from.address} ${from.port}`;
    if (!this.#backs.has(source)) this.#backs.set(source, this.#openBack(from));
    const back = await this.#backs.get(source);
    if (!this.#closed) back.send(datagram, this.#channelPort, HOST);
  }

  async #openBack({ address, port }) {
    const back = await tryBind(0);
    return back.on("message", (datagram) => {
      this.fromChannel.datagrams.push(datagram);
      if (!this.#closed) this.#front.send(datagram, port, address);
    });
  }

  async #close() {
    this.#closed = true;
    this.#front.close();
    for (const back of this.#backs.values()) (await back).close();
  }
}

module.exports = { DtlsTap };
