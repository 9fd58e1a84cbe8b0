// The process behind ChildEngine: it makes the calls that its parent asks for, and passes events back.

const { projectrtp } = require("rtpmesh");

const channels = new Map();

async function open(params) {
  const channel = await projectrtp.openchannel(params);
  const { uuid, local } = channel;
  channel.em.on("all", (event) => process.send({ uuid, event }));
  channels.set(uuid, channel);
  return { uuid, local };
}

function call({ uuid, method, args }) {
  if (method === "openchannel") return open(...args);
  if (method === "block") return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ...args);
  const target = channels.get(uuid) ?? projectrtp;
  return target[method](...args.map((argument) => channels.get(argument?.uuid) ?? argument));
}

process.on("message", async (request) => {
  try {
    process.send({ id: request.id, result: await call(request) });
  } catch (error) {
    process.send({ id: request.id, error: error.message });
  }
});
