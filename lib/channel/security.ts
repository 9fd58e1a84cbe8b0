// Checks keys, fingerprints and ICE credentials, and keeps those in force. No error quotes a secret.

import { randomBytes, randomFillSync } from "node:crypto";

import { Fields, isObject } from "./fields.js";
import type { NativeDtls, NativeKeys, NativeSecurity } from "./native.js";
import type { SrtpKey, SrtpSuite } from "./security-types.js";

/** The bytes of master key and salt. */
export const KEY_BYTES: Record<SrtpSuite, number> = {
  AEAD_AES_256_GCM: 44,
  AEAD_AES_128_GCM: 28,
  AES_256_CM_HMAC_SHA1_80: 46,
  AES_256_CM_HMAC_SHA1_32: 46,
  AES_CM_128_HMAC_SHA1_80: 30,
  AES_CM_128_HMAC_SHA1_32: 30,
};
const DEFAULT_SUITE: SrtpSuite = "AES_CM_128_HMAC_SHA1_80";
/** RFC 4568 §9.2: the key, a lifetime, and an MKI with its length. */
const KEY_PARAMETER = /^(?:inline:)?([a-z\d+/]+)={0,2}(?:\|(?:2\^)?\d+)?(?:\|\d+:(\d{1,3}))?$/i;
export const MAX_MKI_BYTES = 128;
const HASH_BYTES: Partial<Record<string, number>> = {
  "sha-1": 20,
  "sha-256": 32,
  "sha-384": 48,
  "sha-512": 64,
};
const FINGERPRINT = /^(?:(\S+)\s+)?((?:[\da-f]{2}:)+[\da-f]{2})$/i;
const MAX_TOKEN = 256;

export interface Security extends Readonly<NativeSecurity> {
  /** The SDES key that we send with, once there is a peer's to go with it. */
  readonly ownKey: SrtpKey | undefined;
}

export function newKey(suite: SrtpSuite): string {
  return randomBytes(KEY_BYTES[suite]).toString("base64");
}

export function isSuite(value: unknown): value is SrtpSuite {
  return typeof value === "string" && Object.hasOwn(KEY_BYTES, value);
}

/** Whether `remote` asks for encryption, well or badly. */
export function asksForKeys(remote: Fields): boolean {
  return [remote.raw("dtls"), remote.raw("srtp")].some((value) => value !== undefined && value !== false);
}

/** What a channel starts with. */
export function newSecurity(local: Fields): Security {
  const srtp = local.raw("srtp");
  return {
    ufrag: token(local, "iceufrag") ?? randomText(8),
    password: local.string("icepwd") ?? randomText(24),
    peerUfrag: undefined,
    keys: undefined,
    dtls: undefined,
    ownKey:
      srtp === undefined || srtp === false
        ? undefined
        : readOwnKey(srtp === true ? Fields.of({}, "") : secret(local, "srtp")),
  };
}

/** `current` itself if `remote` says nothing of security. */
export function changeSecurity(current: Security, remote: Fields): Security {
  const [dtls, srtp, ice] = [remote.raw("dtls"), remote.raw("srtp"), remote.raw("ice")];
  if ((dtls ?? srtp ?? ice ?? remote.raw("local")) === undefined) return current;
  const given = (value: unknown): boolean => value !== undefined && value !== false;
  if (given(dtls) && given(srtp)) throw new RangeError("remote.dtls and remote.srtp cannot both be given");

  const local = secret(remote, "local");
  const ownKey = local.raw("srtp") === undefined ? current.ownKey : readOwnKey(secret(local, "srtp"), true);
  const keptKey = srtp === undefined && !given(dtls) ? current.keys : undefined;
  const peerKey = given(srtp) ? readKey(secret(remote, "srtp")) : keptKey;
  const keptDtls = dtls === undefined && !given(srtp) ? current.dtls : undefined;
  const keptUfrag = ice === undefined ? current.peerUfrag : undefined;
  return {
    ufrag: token(local, "iceufrag") ?? current.ufrag,
    password: token(local, "icepwd") ?? current.password,
    peerUfrag: given(ice) ? required(remote.object("ice"), "ufrag", token) : keptUfrag,
    keys: peerKey && pair(ownKey, peerKey),
    dtls: given(dtls) ? readDtls(remote.object("dtls")) : keptDtls,
    ownKey,
  };
}

type PeerKey = Omit<NativeKeys, "send">;

function pair(own: SrtpKey | undefined, { suite, receive, mkiLength }: PeerKey): NativeKeys {
  if (own?.suite !== suite) throw new RangeError(`remote.srtp needs a local.srtp of its own suite, ${suite}`);
  const send = Buffer.from(own.key, "base64");
  // Our packets could then be played back to us as the peer's.
  if (send.equals(receive)) throw new RangeError("remote.srtp.key must differ from local.srtp.key");
  return { suite, send, receive, mkiLength };
}

function readOwnKey(srtp: Fields, keyIsRequired = false): SrtpKey {
  if (keyIsRequired || srtp.raw("key") !== undefined) {
    const { suite, receive, mkiLength } = readKey(srtp, DEFAULT_SUITE);
    if (mkiLength > 0) throw new RangeError(`${srtp.name("key")} cannot have an MKI`);
    return { suite, key: receive.toString("base64") };
  }
  const suite = readSuite(srtp, DEFAULT_SUITE);
  return { suite, key: newKey(suite) };
}

function readKey(srtp: Fields, defaultSuite?: SrtpSuite): PeerKey {
  const [suite, text] = [readSuite(srtp, defaultSuite), srtp.raw("key")];
  if (typeof text !== "string") throw new TypeError(`${srtp.name("key")} must be a string`);
  const [, key = "", mki = "0"] = KEY_PARAMETER.exec(text.trim()) ?? [];
  const receive = Buffer.from(key, "base64");
  if (receive.length !== KEY_BYTES[suite] || Number(mki) > MAX_MKI_BYTES) {
    throw new RangeError(
      `${srtp.name("key")} must be one key of ${KEY_BYTES[suite]} bytes in base64 for ${suite}`,
    );
  }
  return { suite, receive, mkiLength: Number(mki) };
}

function readSuite(srtp: Fields, fallback?: SrtpSuite): SrtpSuite {
  const suite = srtp.raw("suite") ?? fallback;
  const name = typeof suite === "string" && suite.toUpperCase();
  if (isSuite(name)) return name;
  const Kind = typeof suite === "string" ? RangeError : TypeError;
  throw new Kind(`${srtp.name("suite")} must be one of ${Object.keys(KEY_BYTES).join(", ")}`);
}

export function readDtls(dtls: Fields): NativeDtls {
  const [mode, setup] = ["mode", "setup"].map((key) => dtls.choice(key, ["active", "passive"]));
  const role = mode ?? setup;
  if (role === undefined) throw new TypeError(`${dtls.name("mode")} must be "active" or "passive"`);
  if (role !== (setup ?? role))
    throw new RangeError(`${dtls.name("mode")} and ${dtls.name("setup")} disagree`);
  return { active: role === "active", fingerprint: readFingerprint(dtls), id: token(dtls, "id") };
}

function readFingerprint(dtls: Fields): Buffer {
  const value = dtls.raw("fingerprint");
  const fields = typeof value === "string" ? undefined : dtls.object("fingerprint");
  const text = fields ? required(fields, "hash", (owner, key) => owner.string(key)) : (value as string);
  const [, prefix, hex = ""] = FINGERPRINT.exec(text.trim()) ?? [];
  const [hash, name] = [Buffer.from(hex.replaceAll(":", ""), "hex"), prefix ?? fields?.string("type")];
  const lengths = name === undefined ? Object.values(HASH_BYTES) : [HASH_BYTES[name.toLowerCase()]];
  if (lengths.includes(hash.length)) return hash;
  const hashes = Object.keys(HASH_BYTES).join(", ");
  throw new RangeError(`${dtls.name("fingerprint")} must be a hash in colon hex, of one of ${hashes}`);
}

/** An object that may hold a secret, or be one by mistake. */
function secret(owner: Fields, key: string): Fields {
  const value = owner.raw(key);
  if (value !== undefined && !isObject(value)) throw new TypeError(`${owner.name(key)} must be an object`);
  return owner.object(key);
}

function token(owner: Fields, key: string): string | undefined {
  const text = owner.string(key);
  if (text === undefined || (text.length > 0 && text.length <= MAX_TOKEN)) return text;
  throw new RangeError(`${owner.name(key)} must have from 1 to ${MAX_TOKEN} characters`);
}

function required(
  owner: Fields,
  key: string,
  read: (owner: Fields, key: string) => string | undefined,
): string {
  const text = read(owner, key);
  if (text === undefined) throw new TypeError(`${owner.name(key)} must be a string, not undefined`);
  return text;
}

/** Drawn in bulk, since every open needs some. */
let unusedText = "";

/** Letters and digits. */
function randomText(length: number): string {
  while (unusedText.length < length)
    unusedText += randomFillSync(Buffer.alloc(768)).toString("base64").replace(/[+/]/g, "");
  // A copy: a slice would keep the whole supply alive.
  const text = Buffer.from(unusedText.slice(0, length), "latin1").toString("latin1");
  unusedText = unusedText.slice(length);
  return text;
}
