const { once } = require("node:events");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { sine } = require("../../support/audio");
const { rejection } = require("../../support/errors");
const { settle, sleep, until } = require("../../support/wait");
const { soupOf } = require("../../support/wav");
const { PlainServer } = require("../support/mock-plain");
const { fleet, keptLog, listeningNode, openKeeping, useOneProcess } = require("../support/one-process");

const FAILING = {
  throws: () => {
    throw new Error("broken");
  },
  rejects: () => Promise.reject(new Error("broken")),
};

describe("a node's hooks", () => {
  useOneProcess();
  let node, logger;
  beforeEach(async () => {
    logger = keptLog();
    [node] = (await fleet([{ logger }])).nodes;
  });

  it("onpre sees each command before it runs, and may change it", async () => {
    const [seen, soup] = [[], soupOf(sine(440, 100))];
    node.onpre(() => expect.fail("the earlier hook was kept"));
    node.onpre((message, done) => {
      seen.push({ ...message, existed: node.getchannel(message.uuid) !== undefined });
      done(message.channel === "play" ? { ...message, soup } : message);
    });
    const { channel, event } = await openKeeping({ id: "call", custom: 1 });
    channel.transcribe({ language: "cy" });
    channel.play({ files: [{ wav: "fetched later" }] });
    await event("play");
    await channel.close();
    const named = { id: "call", uuid: channel.uuid, existed: true };
    expect(seen).to.deep.equal([
      { channel: "open", id: "call", custom: 1, existed: false },
      { channel: "transcribe", options: { language: "cy" }, ...named },
      { channel: "play", soup: { files: [{ wav: "fetched later" }] }, ...named },
      { channel: "close", ...named },
    ]);
  });

  it("onpost sees each message before status is added, and may change it, for any server", async () => {
    const [seen, listening] = [[], await listeningNode()];
    for (const hooked of [node, listening]) {
      hooked.onpost((message, done) => {
        seen.push([message.action, "status" in message]);
        done({ ...message, uploaded: true });
      });
    }
    const plain = await PlainServer.dial(listening.port);
    const closes = [await (await projectrtp.openchannel()).close(), await plain.close(await plain.open())];
    for (const closed of closes) expect(closed).to.include({ uploaded: true }).and.have.property("status");
    expect(seen).to.deep.equal(
      Array(2)
        .fill([
          ["open", false],
          ["close", false],
        ])
        .flat(),
    );
  });

  it("a slow onpre holds up its own channel's commands, in order, and no other's", async () => {
    const [slow, quick] = [await openKeeping(), await openKeeping()];
    const soup = soupOf(sine(440, 5000));
    let release;
    node.onpre((message, done) => (message.channel === "play" ? (release = done) : done(message)));
    slow.channel.play(soup);
    slow.channel.stopplay();
    const closed = slow.channel.close();
    await quick.channel.close();
    await settle();
    expect(slow.events).to.deep.equal([]);
    release();
    await closed;
    expect(slow.events.map(({ action, event }) => event ?? action)).to.deep.equal(["start", "end", "close"]);
  });

  it("hooks that finish in any order keep commands and events in theirs", async () => {
    const { channel, events } = await openKeeping();
    const ran = [];
    node.onpre(async (message, done) => {
      await sleep(20 - 2 * (message.options ?? 10));
      ran.push(message.options ?? message.channel);
      done(message);
    });
    node.onpost((message, done) => setTimeout(done, message.event === "start" ? 200 : 0, message));
    for (let i = 0; i < 10; i++) channel.transcribe(i);
    channel.play(soupOf(sine(440, 5000)));
    await channel.close();
    expect(ran).to.deep.equal([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, "play", "close"]);
    expect(events.map(({ action, event }) => event ?? action)).to.deep.equal(["start", "end", "close"]);
  });

  it("a hook that calls done twice runs the command once", async () => {
    node.onpre((message, done) => [done(message), done(message)]);
    await projectrtp.openchannel();
    await settle();
    expect(projectrtp.stats().channel.current).to.equal(1);
  });

  for (const [how, hook] of Object.entries(FAILING)) {
    it(`an onpre that ${how} fails the command or the open, but never a close`, async () => {
      const { channel, events } = await openKeeping();
      node.onpre(hook);
      channel.play(soupOf(sine(440, 100)));
      const [warning] = await once(channel.em, "warning");
      expect(warning).to.include({ event: "refused", reason: "onpre: broken" });
      expect((await rejection(projectrtp.openchannel())).message).to.equal("open failed: onpre: broken");
      await channel.close();
      expect(events.map(({ action }) => action)).to.deep.equal(["close"]);
    });

    it(`an onpost that ${how} is logged, and the message still goes`, async () => {
      node.onpost(hook);
      await (await projectrtp.openchannel()).close();
      await logger.warned(/onpost failed: broken/);
    });
  }

  it("commands beyond the limit for a stuck hook are refused, and the close still gets through", async () => {
    const { channel } = await openKeeping();
    let [release, refused] = [undefined, 0];
    node.onpre((message, done) => (release ? done(message) : (release = done)));
    channel.em.on("warning", () => (refused += 1));
    for (let i = 0; i < 4096 + 10; i++) channel.transcribe(i);
    const closed = channel.close();
    await until(
      () => refused === 10,
      () => `10 refusals, not ${refused}`,
    );
    release();
    await closed;
  });
});

describe("a remote channel on one of our nodes", () => {
  useOneProcess();
  beforeEach(() => fleet([{}]));

  it("has one history entry for each message", async () => {
    const { channel, event } = await openKeeping();
    channel.play(soupOf(sine(440, 5000)));
    await event("play");
    await channel.close();
    const entries = channel.history.map(({ channel, action }) => (channel ? `>${channel}` : `<${action}`));
    expect(entries).to.deep.equal([">open", "<open", ">play", "<play", ">close", "<play", "<close"]);
  });

  it("keeps the open and the latest messages once its history is full", async () => {
    const { channel } = await openKeeping();
    for (let i = 1; i <= 2000; i++) channel.transcribe(i);
    await channel.close();
    const { history } = channel;
    expect(history).to.have.length(500);
    expect([history[0].channel, history[1].action]).to.deep.equal(["open", "open"]);
    expect([history.at(-3).options, history.at(-1).action]).to.deep.equal([2000, "close"]);
  });

  it("opens companions with the same connection and a new id, and mixes with them", async () => {
    const { channel, event } = await openKeeping({ id: "first" });
    const other = await channel.openchannel({ id: "first" });
    expect(other.connection).to.equal(channel.connection);
    expect(other.id).to.not.equal("first");
    const results = await Promise.all([channel.mix(), channel.mix({}), channel.mix(other)]);
    expect(results).to.deep.equal([false, false, true]);
    const mixed = await event("mix");
    expect(mixed).to.include({ id: "first", uuid: channel.uuid, timestamp: mixed.now.getTime() });
    expect(mixed.status.instance).to.equal(channel.connection.instance);
  });

  it("returns true for what the node then refuses, and warns", async () => {
    const { channel, events } = await openKeeping();
    for (const method of ["play", "record", "playrecord", "remote"]) {
      expect(channel[method]({})).to.equal(method === "remote" ? undefined : true);
      const [{ event, reason }] = await once(channel.em, "warning");
      expect([event, reason.split(":")[0]]).to.deep.equal(["refused", method]);
    }
    expect(await channel.close("hung up"))
      .to.include({ reason: "hung up" })
      .and.equal(events[0]);
  });
});
