// Node can make keys but not certificates, and a key kept in the repository would look like a leak.

const { X509Certificate, generateKeyPairSync, sign } = require("node:crypto");

const hex = (text) => Buffer.from(text, "hex");

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const ECDSA_WITH_SHA256 = sequence(hex("06082a8648ce3d040302"));
const COMMON_NAME = hex("0603550403");
const ALTERNATIVE_NAMES = hex("0603551d11");

/** A key and a certificate that is its own authority, for a host name or else for 127.0.0.1. */
function selfSigned(host) {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const name = sequence(der(0x31, sequence(COMMON_NAME, der(0x0c, "rtpmesh test"))));
  const subject = host === undefined ? der(0x87, [127, 0, 0, 1]) : der(0x82, host);
  const signed = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1]),
    ECDSA_WITH_SHA256,
    name,
    sequence(der(0x17, "000101000000Z"), der(0x18, "99991231235959Z")),
    name,
    publicKey.export({ type: "spki", format: "der" }),
    der(0xa3, sequence(sequence(ALTERNATIVE_NAMES, der(0x04, sequence(subject))))),
  );
  const certificate = sequence(signed, ECDSA_WITH_SHA256, der(0x03, [0], sign("sha256", signed, privateKey)));
  const key = privateKey.export({ type: "pkcs8", format: "pem" });
  return { key, cert: new X509Certificate(certificate).toString() };
}

module.exports = { selfSigned };
