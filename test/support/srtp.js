// A peer's SRTP and SRTCP: RFC 3711, with the ciphers of RFC 6188 and RFC 7714.

const { createCipheriv, createDecipheriv, createHmac, randomBytes } = require("node:crypto");

const SUITES = {
  AES_CM_128_HMAC_SHA1_80: { keyBytes: 16, saltBytes: 14, tagBytes: 10 },
  AES_CM_128_HMAC_SHA1_32: { keyBytes: 16, saltBytes: 14, tagBytes: 4 },
  AES_256_CM_HMAC_SHA1_80: { keyBytes: 32, saltBytes: 14, tagBytes: 10 },
  AES_256_CM_HMAC_SHA1_32: { keyBytes: 32, saltBytes: 14, tagBytes: 4 },
  AEAD_AES_128_GCM: { keyBytes: 16, saltBytes: 12, tagBytes: 16, gcm: true },
  AEAD_AES_256_GCM: { keyBytes: 32, saltBytes: 12, tagBytes: 16, gcm: true },
};
const CM = "AES_CM_128_HMAC_SHA1_80";
const GCM = "AEAD_AES_128_GCM";

const NOTHING = Buffer.alloc(0);
const ENCRYPTED = 2 ** 31;

function newKey(suite = CM) {
  const { keyBytes, saltBytes } = SUITES[suite];
  return { suite, key: randomBytes(keyBytes + saltBytes).toString("base64") };
}

function word(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function counterMode(key, start, data) {
  return createCipheriv(`aes-${8 * key.length}-ctr`, key, Buffer.concat([start], 16)).update(data);
}

/** RFC 3711 §4.3, with a key derivation rate of 0. */
function sessionKeys(master, { keyBytes, saltBytes }, firstLabel) {
  const [key, auth, salt] = [keyBytes, 20, saltBytes].map((length, i) => {
    const start = Buffer.from(master.subarray(keyBytes));
    start[7] ^= firstLabel + i;
    return counterMode(master.subarray(0, keyBytes), start, Buffer.alloc(length));
  });
  return { key, auth, salt };
}

/** In both kinds of cipher, the SSRC and a 48-bit index cover the salt's last ten bytes. */
function nonce({ salt }, ssrc, index) {
  const mask = Buffer.alloc(salt.length);
  mask.writeUInt32BE(ssrc, salt.length - 10);
  mask.writeUIntBE(index, salt.length - 6, 6);
  return mask.map((byte, i) => byte ^ salt[i]);
}

function hmac({ auth }, parts, length) {
  return createHmac("sha1", auth).update(Buffer.concat(parts)).digest().subarray(0, length);
}

function seal({ key }, iv, associated, plain) {
  const cipher = createCipheriv(`aes-${8 * key.length}-gcm`, key, iv).setAAD(Buffer.concat(associated));
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

function unseal({ key }, iv, associated, sealed) {
  const cipher = createDecipheriv(`aes-${8 * key.length}-gcm`, key, iv).setAAD(Buffer.concat(associated));
  try {
    cipher.setAuthTag(sealed.subarray(-16));
    return Buffer.concat([cipher.update(sealed.subarray(0, -16)), cipher.final()]);
  } catch {
    return undefined;
  }
}

function cut(bytes, at) {
  return [bytes.subarray(0, at), bytes.subarray(at)];
}

function headerLength(packet) {
  const fixed = 12 + 4 * (packet[0] & 0x0f);
  const extended = packet[0] & 0x10 && fixed + 4 <= packet.length;
  return extended ? fixed + 4 + 4 * packet.readUInt16BE(fixed + 2) : fixed;
}

/** One direction of a call. Only what it protects can have an MKI. */
class Srtp {
  /** The highest packet index of each SSRC. */
  highest = new Map();
  rtcpIndex = 0;

  #suite;
  #rtp;
  #rtcp;
  #mki;

  constructor({ suite, key }, mki = NOTHING) {
    this.#suite = SUITES[suite];
    this.#rtp = sessionKeys(Buffer.from(key, "base64"), this.#suite, 0);
    this.#rtcp = sessionKeys(Buffer.from(key, "base64"), this.#suite, 3);
    this.#mki = mki;
  }

  protect(packet) {
    const { header, body, iv, rollovers, accept } = this.#place(packet);
    accept();
    if (this.#suite.gcm) return Buffer.concat([header, seal(this.#rtp, iv, [header], body), this.#mki]);
    const hidden = counterMode(this.#rtp.key, iv, body);
    const tag = hmac(this.#rtp, [header, hidden, rollovers], this.#suite.tagBytes);
    return Buffer.concat([header, hidden, this.#mki, tag]);
  }

  /** Gives `undefined` for a packet that is not authentic. */
  unprotect(packet) {
    const { header, body, iv, rollovers, accept } = this.#place(packet);
    const [hidden, tag] = cut(body, -this.#suite.tagBytes);
    const plain = this.#suite.gcm
      ? unseal(this.#rtp, iv, [header], body)
      : tag.equals(hmac(this.#rtp, [header, hidden, rollovers], this.#suite.tagBytes)) &&
        counterMode(this.#rtp.key, iv, hidden);
    if (!plain) return undefined;
    accept();
    return Buffer.concat([header, plain]);
  }

  /** SRTCP keeps its 80-bit tag in the 32-bit suites (RFC 4568 §6.2.2). */
  protectRtcp(packet, { encrypt = true } = {}) {
    const index = this.rtcpIndex++;
    const [clear, body] = cut(packet, encrypt ? 8 : packet.length);
    const [iv, trailer] = [
      nonce(this.#rtcp, packet.readUInt32BE(4), index),
      word(index + encrypt * ENCRYPTED),
    ];
    if (this.#suite.gcm) {
      return Buffer.concat([clear, seal(this.#rtcp, iv, [clear, trailer], body), trailer, this.#mki]);
    }
    const covered = [clear, counterMode(this.#rtcp.key, iv, body), trailer];
    return Buffer.concat([...covered, this.#mki, hmac(this.#rtcp, covered, 10)]);
  }

  /** Gives the plain packet and its index. It throws unless the packet is authentic and encrypted. */
  unprotectRtcp(packet) {
    const [covered, tag] = cut(packet, this.#suite.gcm ? packet.length : -10);
    const [[clear, body], trailer] = [cut(covered.subarray(0, -4), 8), covered.subarray(-4)];
    const index = trailer.readUInt32BE() - ENCRYPTED;
    if (index < 0) throw new Error(`RTCP that is not encrypted: ${packet.toString("hex")}`);
    const iv = nonce(this.#rtcp, packet.readUInt32BE(4), index);
    const plain = this.#suite.gcm
      ? unseal(this.#rtcp, iv, [clear, trailer], body)
      : tag.equals(hmac(this.#rtcp, [covered], 10)) && counterMode(this.#rtcp.key, iv, body);
    if (!plain) throw new Error(`SRTCP that is not authentic: ${packet.toString("hex")}`);
    return { plain: Buffer.concat([clear, plain]), index };
  }

  /** A packet's index is the one nearest to the highest so far (RFC 3711 §3.3.1). */
  #place(packet) {
    const [ssrc, sequence] = [packet.readUInt32BE(8), packet.readUInt16BE(2)];
    const highest = this.highest.get(ssrc) ?? sequence;
    const nearest = highest + (((sequence - highest) << 16) >> 16);
    const index = nearest < 0 ? sequence : nearest;
    const [header, body] = cut(packet, headerLength(packet));
    const accept = () => this.highest.set(ssrc, Math.max(highest, index));
    return { header, body, iv: nonce(this.#rtp, ssrc, index), rollovers: word(index >>> 16), accept };
  }
}

/** A test for each of `suites`, with the suite's name before the title. */
function inEach(suites, title, test) {
  return Object.fromEntries(suites.map((suite) => [`${suite} ${title}`, () => test(suite)]));
}

module.exports = { CM, GCM, SUITES, Srtp, inEach, newKey };
