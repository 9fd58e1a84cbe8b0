// A control server in a process of its own, so that a test can kill or freeze it.

const { projectrtp } = require("rtpmesh");

const { dial, ...options } = JSON.parse(process.argv[2]);
const server = projectrtp.server.configure(options);
const channels = new Map();

const METHODS = {
  nodes: () => server.nodes(),
  mix: (a, b) => channels.get(a).mix(channels.get(b)),
  async open(params) {
    const report = (event) => process.send({ uuid: event.uuid, event });
    const channel = await projectrtp.openchannel(params, report);
    const { id, uuid, local, connection } = channel;
    channels.set(uuid, channel);
    return { id, uuid, local, connection };
  },
};

async function main() {
  process.on("message", async ({ id, method, args }) => {
    process.send({ id, result: await METHODS[method](...args) });
  });
  process.on("disconnect", () => process.exit(1));

  if (dial) projectrtp.server.setnodes(dial.map((url) => ({ url })));
  else await projectrtp.server.listen("tcp://127.0.0.1:0");
  process.send({ started: { port: server.port } });
}

void main();
