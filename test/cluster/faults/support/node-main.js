// A media node in a process of its own. It tells its parent how each channel closed and what it warned of.

const { projectrtp } = require("rtpmesh");

const { ports, connect, drainMs } = JSON.parse(process.argv[2]);

async function main() {
  projectrtp.run({ workers: 1, bind: "127.0.0.1", ports });
  const logger = { info() {}, warn: (warning) => process.send({ warning }) };
  // A busy test machine must not make it refuse channels.
  const node = projectrtp.node.configure({ maxload: 1, logger });
  node.onpost((message, done) => {
    const { action, uuid, reason } = message;
    if (action === "close") process.send({ uuid, event: { action, reason } });
    done(message);
  });

  process.on("message", ({ id }) => process.send({ id, result: { ready: node.ready, ...node.status() } }));
  process.on("disconnect", () => process.exit(1));
  process.once("SIGTERM", async () => {
    await node.drain({ timeout: drainMs });
    await projectrtp.shutdown();
    // No call of `exit`: a drained node must leave nothing that keeps its process alive.
    process.channel.unref();
  });

  await (connect ? projectrtp.node.connect(connect) : projectrtp.node.listen("tcp://127.0.0.1:0"));
  process.send({ started: { instance: node.instance, port: node.port } });
}

void main();
