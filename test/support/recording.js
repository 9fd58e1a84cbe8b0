const { expect } = require("chai");

const { tempPath } = require("./files");
const { readWav } = require("./wav");
const { settle, until } = require("./wait");

/** One recorder on a leg, writing to a fresh file. */
class Recording {
  #leg;

  constructor(leg, file = tempPath()) {
    this.#leg = leg;
    this.file = file;
  }

  get events() {
    return this.#leg.events.filter(({ file }) => file === this.file);
  }

  /** Resolves with this file's first event that starts with `name`. */
  event(name) {
    return until(
      () => this.events.find(({ event }) => event.startsWith(name)),
      () => `"${name}"; the events were ${JSON.stringify(this.#leg.log)}`,
    );
  }

  /** Waits for the recorder to end for `reason`, checks the event and reads the file. */
  async finished(reason) {
    const event = await this.event("finished");
    expect(event.event).to.equal(`finished.${reason}`);
    const wav = readWav(this.file);
    const { file } = this;
    expect(event).to.deep.equal({ action: "record", event: event.event, file, reason, filesize: wav.size });
    return wav;
  }

  /** Finishes once the channel has had all that its peer sent, and reads the file. */
  async finish() {
    await this.#leg.counted();
    await this.#leg.channel.record({ file: this.file, finish: true });
    return this.finished("requested");
  }
}

/** Resolves once the recorder is running or, if it has a start gate, waiting. */
async function record(leg, options = {}) {
  const recording = new Recording(leg, options.file);
  expect(await leg.channel.record({ ...options, file: recording.file }), "record()").to.equal(true);
  await (options.startabovepower ? settle() : recording.event("recording"));
  return recording;
}

/** Sends the 100 packets before which a channel measures no power, faster than real time. */
async function warmUp(leg) {
  await leg.peer.pace(leg.peer.packetize(new Int16Array(2 * leg.peer.codec.sampleRate)), 2);
  await leg.counted();
  await settle();
}

module.exports = { Recording, record, warmUp };
