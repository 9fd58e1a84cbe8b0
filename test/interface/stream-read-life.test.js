const { PassThrough } = require("node:stream");
const { buffer } = require("node:stream/consumers");
const { pipeline } = require("node:stream/promises");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { split } = require("../../examples/phone");
const { excerpt, expectFrames, expectSamples, noise, peak } = require("../support/audio");
const { startEngine, useEngine } = require("../support/engine");
const { rejection } = require("../support/errors");
const { openLeg } = require("../support/leg");
const { allSent, expectGapless } = require("../support/packets");
const { either } = require("../support/remote");
const { Listener, listenTo, speakTo, watch } = require("../support/streams");
const { settle, until } = require("../support/wait");
const { deinterleave, soupOf } = require("../support/wav");

const OUT = { direction: "out" };
const MAX_READERS = 16;
const BUFFERED_FRAMES = 250;
/** A node holds as many again. */
const HELD_FRAMES = either(1, 2) * BUFFERED_FRAMES;

describe("the life of a read stream", () => {
  useEngine();

  it("ends on close, after the last frame that the leg was sent", async () => {
    const leg = await openLeg();
    const listener = await listenTo(leg, OUT);
    await leg.channel.play(soupOf(noise(2000)));
    await leg.peer.waitFor(10);
    await allSent(leg);
    await listener.event("close");
    expect(listener.log).to.deep.equal(["end", "close"]);
    expectFrames(listener.sides[0], leg.peer.heard);
  });

  it("keeps its frames for a consumer that starts after the close", async () => {
    const leg = await openLeg();
    const reader = leg.channel.createReadStream(OUT);
    const prompt = noise(300);
    await leg.channel.play(soupOf(prompt));
    await leg.event("play end completed");
    await leg.close();
    expectFrames(deinterleave(await buffer(reader))[0], prompt);
  });

  it("has what arrived just before the close", async () => {
    const leg = await openLeg();
    const listener = await listenTo(leg);
    const speech = noise(200);
    leg.peer.send(leg.peer.packetize(speech));
    await leg.counted();
    await leg.close();
    await listener.event("end");
    expectFrames(listener.sides[0], speech);
  });

  it("completes a pipeline", async () => {
    const leg = await openLeg();
    const sink = new PassThrough();
    const done = Promise.all([buffer(sink), pipeline(leg.channel.createReadStream(OUT), sink)]);
    const prompt = noise(200);
    await leg.channel.play(soupOf(prompt));
    await leg.event("play end completed");
    await leg.close();
    expectFrames(deinterleave((await done)[0])[0], prompt);
  });

  it("is destroyed by leaving an async iteration, and the call goes on", async () => {
    const leg = await openLeg();
    const [reader, other] = [leg.channel.createReadStream(), await listenTo(leg)];
    let bytes = 0;
    for await (const chunk of reader) if ((bytes += chunk.length) >= 5 * 320) break;
    expect(reader.destroyed).to.equal(true);
    await other.take(100);
    expect([...leg.log, ...other.log]).to.be.empty;
  });

  it("ends promptly on destroy(), once, and gives nothing more", async () => {
    const leg = await openLeg();
    const listener = await listenTo(leg);
    listener.reader.destroy();
    const { frames } = listener;
    await settle();
    expect(listener.log).to.deep.equal(["end", "close"]);
    await leg.close();
    expect(listener.log).to.deep.equal(["end", "close"]);
    expect(listener.frames).to.equal(frames);
  });

  it("fails its pipeline when destroyed with an error", async () => {
    const reader = (await openLeg()).channel.createReadStream();
    const piping = pipeline(reader, new PassThrough().resume());
    reader.destroy(new Error("the recogniser has gone"));
    expect((await rejection(piping)).message).to.equal("the recogniser has gone");
  });

  it("errors as the 17th on a channel, until one of the others has gone", async () => {
    const leg = await openLeg();
    const listeners = await Promise.all(Array.from({ length: MAX_READERS }, () => listenTo(leg)));
    const extra = new Listener(leg.channel.createReadStream());
    expect(await extra.event("error")).to.include("createReadStream");
    expect(extra.frames).to.equal(0);

    listeners.pop().reader.destroy();
    listeners.push(await listenTo(leg));
    await Promise.all(listeners.map((listener) => listener.take(100)));
    expect(listeners.flatMap(({ log }) => log)).to.be.empty;
  });

  it("errors on a closed channel, before and after its event, as a write stream does", async () => {
    const leg = await openLeg();
    const create = () => [watch(leg.channel.createReadStream()), speakTo(leg)];
    const closing = leg.close();
    const early = create();
    await closing;
    for (const [reader, writer] of [early, create()]) {
      expect(await reader.event("error")).to.equal("error createReadStream: channel not accepting");
      expect(await writer.event("error")).to.equal("error createWriteStream: channel not accepting");
    }
  });

  it("loses nothing while JavaScript is blocked for a second", async () => {
    const leg = await openLeg();
    const listener = await listenTo(leg, OUT);
    const prompt = noise(1400);
    await leg.channel.play(soupOf(prompt));
    await leg.peer.waitFor(1);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
    await leg.event("play end completed");
    await listener.take(100);
    expectFrames(listener.sides[0], prompt);
    expect(listener.reader.dropped).to.equal(0);
  });

  it("holds the oldest audio for a stuck consumer, counts the rest, and harms nobody else", async () => {
    const leg = await openLeg();
    const stuck = leg.channel.createReadStream(OUT);
    const healthy = await listenTo(leg, OUT);
    const prompt = noise(20 * HELD_FRAMES + 2000);
    await leg.channel.play(soupOf(prompt));
    await healthy.waitFor(HELD_FRAMES + 30);
    expect(stuck.readableLength).to.equal(BUFFERED_FRAMES * 320);

    const recovered = new Listener(stuck);
    await recovered.waitFor(HELD_FRAMES + 10);
    await allSent(leg);
    await until(() => stuck.readableEnded && healthy.reader.readableEnded, "both streams to end");

    expect(stuck.dropped).to.be.at.least(25);
    const frames = split(recovered.sides[0], 160);
    const leadIn = frames.findIndex((frame) => peak(frame) > 0);
    const held = excerpt(recovered.sides[0], 20 * leadIn, 20 * HELD_FRAMES);
    expectSamples(held, prompt.subarray(0, held.length));
    const resumedMs = 20 * (HELD_FRAMES - leadIn + stuck.dropped);
    expectSamples(frames[HELD_FRAMES], excerpt(prompt, resumedMs, resumedMs + 20), "frame after the gap");

    expect(healthy.reader.dropped).to.equal(0);
    expectFrames(healthy.sides[0], leg.peer.heard);
    expectGapless(leg.peer.packets);
  });

  it("ends on shutdown, which also destroys a write stream", async () => {
    const leg = await openLeg();
    const [listener, speaker] = [await listenTo(leg), speakTo(leg, noise(5000))];
    await projectrtp.shutdown();
    await startEngine();
    await Promise.all([listener.event("close"), speaker.event("close")]);
    expect([listener.log, speaker.log]).to.deep.equal([["end", "close"], ["close"]]);
  });
});
