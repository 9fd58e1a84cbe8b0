const { bytesOf } = require("./audio");
const { until } = require("./wait");
const { deinterleave } = require("./wav");

/** Keeps a stream's events, so that an error fails an assertion instead of the process. */
function watch(stream) {
  const log = [];
  for (const name of ["end", "finish", "close"]) stream.on(name, () => log.push(name));
  stream.on("error", (error) => log.push(`error ${error.message}`));
  const event = (name) =>
    until(
      () => log.find((entry) => entry.startsWith(name)),
      () => `the stream's "${name}"; its events were ${JSON.stringify(log)}`,
    );
  return { log, event };
}

/** A consumer that keeps all that a read stream gives it. */
class Listener {
  chunks = [];

  constructor(reader) {
    const { format, samplerate, numchannels } = reader;
    const monoBytes = { l16: samplerate / 25, g722: 160, ilbc: 38 }[format] ?? samplerate / 50;
    Object.assign(this, { reader, frameBytes: numchannels * monoBytes }, watch(reader));
    reader.on("data", (chunk) => this.chunks.push(chunk));
  }

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  get frames() {
    return this.chunks.reduce((sum, chunk) => sum + chunk.length, 0) / this.frameBytes;
  }

  /** All the audio of an `l16` stream, one array a side. */
  get sides() {
    return deinterleave(this.bytes, this.reader.numchannels);
  }

  waitFor(frames) {
    const progress = () =>
      `${frames} frames; ${this.frames} came, and the events ${JSON.stringify(this.log)}`;
    return until(() => this.frames >= frames, progress, 8000 + 20 * frames);
  }

  /** Resolves with the bytes of the next `ms` to arrive. */
  async take(ms) {
    const [first, last] = [this.frames, this.frames + ms / 20];
    await this.waitFor(last);
    return this.bytes.subarray(first * this.frameBytes, last * this.frameBytes);
  }

  /** Lets what is already on its way pass, then resolves with each side of `ms` of an `l16` stream. */
  async listen(ms) {
    await this.take(200);
    return deinterleave(await this.take(ms), this.reader.numchannels);
  }

  /** Resolves with each side of the whole stream, once all that the leg's peer has sent must be in it. */
  async heardFrom(leg) {
    await leg.counted();
    await this.take(400);
    return this.sides;
  }
}

/** Resolves once a new read stream has given its first frame. */
async function listenTo({ channel }, options) {
  const listener = new Listener(channel.createReadStream(options));
  await listener.waitFor(1);
  return listener;
}

/** A new write stream with its events, and with `samples` written if there are any. */
function speakTo({ channel }, samples, options) {
  const writer = channel.createWriteStream(options);
  const speaker = { writer, ...watch(writer) };
  if (samples) writer.write(bytesOf(samples));
  return speaker;
}

function chunksOf(bytes, size) {
  const count = Math.ceil(bytes.length / size);
  return Array.from({ length: count }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
}

module.exports = { Listener, chunksOf, listenTo, speakTo, watch };
