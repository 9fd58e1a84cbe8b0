// As much of DTLS 1.2 (RFC 6347 §4) as an onlooker can read.

const HANDSHAKE = 22;
const MESSAGES = { clientHello: 1, serverHello: 2, certificate: 11, certificateRequest: 13 };

function recordsOf(datagram) {
  const records = [];
  for (let at = 0; at < datagram.length; at += records.at(-1).length) {
    records.push(datagram.subarray(at, at + 13 + datagram.readUInt16BE(at + 11)));
  }
  return records;
}

const isClear = (record) => record.readUInt16BE(3) === 0;

/** The pieces of handshake messages in a record; none if it is encrypted. */
function fragmentsOf(record) {
  const fragments = [];
  if (record[0] !== HANDSHAKE || !isClear(record)) return fragments;
  for (let at = 13; at < record.length; at += 12 + fragments.at(-1).body.length) {
    const [length, offset, size] = [1, 6, 9].map((field) => record.readUIntBE(at + field, 3));
    const [head, body] = [record.subarray(at, at + 6), record.subarray(at + 12, at + 12 + size)];
    fragments.push({ type: record[at], head, length, offset, body });
  }
  return fragments;
}

/** The body of the latest message of a type in these datagrams. */
function messageIn(datagrams, name) {
  const fragments = datagrams.flatMap(({ raw }) => recordsOf(raw)).flatMap(fragmentsOf);
  const pieces = fragments.filter(({ type }) => type === MESSAGES[name]);
  if (pieces.length === 0) return undefined;
  const message = Buffer.alloc(pieces.at(-1).length);
  for (const { body, offset } of pieces) body.copy(message, offset);
  return message;
}

/** A hello's version, random and extensions, these by number. */
function helloIn(datagrams, name) {
  const hello = messageIn(datagrams, name);
  const past = (at, lengthBytes) => at + lengthBytes + hello.readUIntBE(at, lengthBytes);
  // After the session's id, a client has a cookie and two lists, and a server its two choices.
  const start = name === "clientHello" ? [1, 2, 1].reduce(past, past(34, 1)) : past(34, 1) + 3;
  const extensions = new Map();
  for (let at = start + 2; at < hello.length; at = past(at + 2, 2)) {
    extensions.set(hello.readUInt16BE(at), hello.subarray(at + 4, past(at + 2, 2)));
  }
  return { version: hello.readUInt16BE(0), random: hello.toString("hex", 2, 34), extensions };
}

/** The DER of the first certificate. */
function certificateIn(datagrams) {
  const message = messageIn(datagrams, "certificate");
  return message.subarray(6, 6 + message.readUIntBE(3, 3));
}

/**
 * Makes a function that turns one sender's datagram into a datagram for each record, with clear handshake
 * messages cut into pieces of `size`. Nothing signs a clear record's number, so it can number them anew.
 */
function fragmenter(size) {
  let numbered = 0;
  const recordOf = (original, ...parts) => {
    const record = Buffer.concat([original.subarray(0, 13), ...parts]);
    record.writeUIntBE(numbered++, 5, 6);
    record.writeUInt16BE(record.length - 13, 11);
    return record;
  };
  const piecesOf = (record, { head, offset, body }) => {
    return Array.from({ length: Math.ceil(body.length / size) || 1 }, (_, i) => {
      const [place, piece] = [Buffer.alloc(6), body.subarray(i * size, (i + 1) * size)];
      place.writeUIntBE(offset + i * size, 0, 3);
      place.writeUIntBE(piece.length, 3, 3);
      return recordOf(record, head, place, piece);
    });
  };
  return (datagram) => {
    return recordsOf(datagram).flatMap((record) => {
      if (!isClear(record)) return [record];
      if (record[0] !== HANDSHAKE) return [recordOf(record, record.subarray(13))];
      return fragmentsOf(record).flatMap((fragment) => piecesOf(record, fragment));
    });
  };
}

module.exports = { certificateIn, fragmenter, helloIn, messageIn, recordsOf };
