// Server and node run in this process, so an exception that escapes from either fails the test.

const { expect } = require("chai");
const fc = require("fast-check");
const { projectrtp } = require("rtpmesh");

const { bytes, damaged, sample } = require("../../support/properties");
const { sleep, until } = require("../../support/wait");
const { PlainNode, PlainServer, VERB_FIELDS } = require("../support/mock-plain");
const { makeOffer, openInSession, sessionAsNode, sessionAsServer } = require("../support/mock-session");
const { KIND, dialWire, frame, header, rawFrame } = require("../support/mock-wire");
const support = require("../support/one-process");

const { expectServing, listeningNode, listeningServer, openKeeping, reaches } = support;

const BAD_FRAMES = {
  "a wrong first byte": Buffer.from("\x34\0\0\0\x02{}"),
  "an unknown kind": rawFrame(9, "{}"),
  "an empty body": rawFrame(KIND.plain, ""),
  "broken JSON": rawFrame(KIND.plain, '{"a":'),
  "JSON that is no object": rawFrame(KIND.plain, "null"),
  "the header of too much JSON": header(KIND.plain, 65536),
  "the header of too much MessagePack": header(KIND.control, 2 ** 20 + 1),
  "broken MessagePack": rawFrame(KIND.control, Buffer.from("85a1", "hex")),
  "MessagePack that claims a huge array": rawFrame(KIND.control, Buffer.from("ddffffffff", "hex")),
  "MessagePack nested without end": rawFrame(KIND.control, Buffer.alloc(500_000, 0x91)),
  "an acknowledgement of what was never sent": frame({ ack: [1000, 0] }, KIND.signal),
};

/** No string here is an address or a file, so that a command that is obeyed reaches nothing. */
const junk = fc.oneof(
  fc.constantFrom(null, true, false, 0, 1, 2, -1, 0.5, 2 ** 53, ""),
  fc.constantFrom([], [null], {}, { toString: 1, valueOf: 1 }),
  fc.dictionary(
    fc.constantFrom("files", "port", "coach", "current", "channel", "send"),
    fc.oneof(fc.nat(), fc.boolean()),
  ),
);
const either = (...values) => fc.oneof({ arbitrary: fc.constantFrom(...values), weight: 4 }, junk);
const junkFor = (keys) => Object.fromEntries(keys.split(" ").map((key) => [key, junk]));
const some = (always, maybe) => fc.record({ ...always, ...maybe }, { requiredKeys: Object.keys(always) });

function commands({ id, uuid }) {
  const verbs = Object.keys(VERB_FIELDS).filter((verb) => verb !== "close");
  const ours = ["stats", "configure", "read", "write", "merge", "trunk", "trunkto", "untrunk", undefined];
  return some(
    { channel: either(...verbs, ...ours, "open"), uuid: either(uuid) },
    {
      id: either(id),
      members: either([uuid]),
      other: either({ id, uuid }),
      stream: either(1, 2),
      op: either("credit", "data", "mark", "end", "clear", "destroy"),
      ...junkFor("options soup remote digits ref across trunk key salt role data frames epoch"),
    },
  );
}

function reports({ id, uuid }) {
  const status = some({}, junkFor("instance channel load capacity labels weight priority draining"));
  return some(
    { id: either(id), uuid: either(uuid) },
    {
      action: either("open", "play", "mix", "warning", "error", "all", "newListener", "__proto__"),
      status: fc.oneof(status, junk),
      adopt: either("channel", "group", undefined),
      ...junkFor("error msg local ref stream final trunks pupil"),
    },
  );
}

/** Each makes a link at some stage to one side, and gives a channel on it if it can have one. */
const STAGES = {
  "a node, first of all": async ({ node }) => ({ wire: await dialWire(node.port) }),
  "a node, in the handshake": ({ node }) => makeOffer(node.port),
  "a node, from a JSON-only server": async ({ node }) => {
    const server = await PlainServer.dial(node.port);
    return { wire: server.wire, channel: await server.open(), kind: KIND.plain, messages: commands };
  },
  "a node, in a session": async ({ node }) => {
    const wire = await sessionAsServer(node.port);
    return { wire, channel: await openInSession(wire), kind: KIND.control, messages: commands };
  },
  "a server, first of all": async ({ server }) => ({ wire: await dialWire(server.port) }),
  "a server, in the handshake": ({ server }) => makeOffer(server.port),
  "a server, from a JSON-only node": async ({ server }) => {
    const node = await PlainNode.dial(server.port);
    return { wire: node.wire, channel: await openOn(node), kind: KIND.plain, messages: reports };
  },
  "a server, in a session": async ({ server }) => {
    const wire = await sessionAsNode(server.port);
    return { wire, channel: await openOn(wire), kind: KIND.control, messages: reports };
  },
};

async function openOn(node) {
  await reaches(node, "active");
  return projectrtp.openchannel({ nodeinstance: node.instance });
}

for (const [stage, connect] of Object.entries(STAGES)) {
  describe(`garbage sent to ${stage}`, () => {
    support.useOneProcess();
    let sides, bystander;

    beforeEach(async () => {
      sides = { server: await listeningServer({ grace: 0 }), node: await listeningNode() };
      projectrtp.server.addnode({ url: `tcp://127.0.0.1:${sides.node.port}` });
      bystander = await openKeeping();
    });

    async function expectNoHarm() {
      await until(() => projectrtp.server.nodes().length === 1, "only the good node to be left");
      expect(await bystander.channel.close()).to.include({ reason: "requested" });
      await expectServing(sides.node);
      let drained = false;
      void sides.node.drain().then(() => (drained = true));
      await until(() => drained, "the node to have nothing left");
    }

    it("ends that link at a bad frame, and no other", async () => {
      for (const [what, bad] of Object.entries(BAD_FRAMES)) {
        const { wire } = await connect(sides);
        wire.socket.write(bad);
        // Sooner than any time limit could end it.
        await until(() => wire.closed, `the link to end at ${what}`, 3000);
      }
      await expectNoHarm();
    });

    it("does no harm as random bytes, random bodies and damaged frames", async () => {
      const kinds = fc.constantFrom(...Object.values(KIND));
      const good = { channel: "echo", action: "play", id: "id", uuid: "uuid", ack: [0, 0], role: "r" };
      const garbage = fc.oneof(
        bytes(64),
        fc.tuple(kinds, bytes(32)).map(([kind, body]) => rawFrame(kind, body)),
        kinds.chain((kind) => damaged(frame(good, kind), 50)),
      );
      for (const chunk of sample(garbage, 30)) {
        const { wire } = await connect(sides);
        wire.socket.end(chunk);
        await wire.ended();
      }
      await expectNoHarm();
    });

    if (!/first of all|handshake/.test(stage)) {
      it("does no harm as well-framed messages with random fields", async () => {
        const [links, each] = [25, 40];
        for (let link = 0; link < links; link++) {
          const { wire, channel, kind, messages } = await connect(sides);
          // Asynchronous hooks take the work out of the link's own guard against exceptions.
          const hook = link % 2 === 0 ? undefined : (message, done) => setImmediate(done, message);
          sides.node.onpre(hook);
          sides.node.onpost(hook);
          const batch = fc.sample(messages(channel), { seed: link, numRuns: each });
          wire.socket.write(Buffer.concat(batch.map((message) => frame(message, kind))));
          // Lets the hooks run while the link is still up.
          await sleep(10);
          wire.socket.end();
          await wire.ended();
        }
        await expectNoHarm();
      });
    }
  });
}
