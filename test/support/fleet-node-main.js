// The process behind a fleet's node. It answers every message with its engine's channel counts.

const { projectrtp } = require("rtpmesh");

async function main({ engine, url, privateaddress, options }) {
  projectrtp.run(engine);
  if (privateaddress) projectrtp.setprivateaddress(privateaddress);
  const { instance } = await projectrtp.node.connect(url, options);
  process.on("message", () => process.send(projectrtp.stats().channel));
  process.send({ instance, io: projectrtp.stats().io });
}

process.on("disconnect", () => process.exit());
void main(JSON.parse(process.argv[2]));
