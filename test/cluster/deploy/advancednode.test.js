const { readFileSync, readdirSync } = require("node:fs");
const { buffer } = require("node:stream/consumers");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { steadyToneLevel } = require("../../../examples/phone");
const { cleanUp } = require("../../support/cleanup");
const { tempPath } = require("../../support/files");
const { call, example, mockHttp, nodeIn, startServer } = require("./support");

const MAX_BYTES = 400_000;

function prompt() {
  const file = tempPath();
  projectrtp.tone.generate("700*0.25:500", file);
  return readFileSync(file);
}

async function setUp(env) {
  const uploads = new Map();
  const store = await mockHttp(async (request, response) => {
    const body = await buffer(request);
    const name = request.url.replace("/media/", "");
    if (name === "hello.wav") return response.end(prompt());
    if (name === "huge.wav") return response.write(Buffer.alloc(MAX_BYTES + 1));
    if (name === "stalls.wav") return response.write("RIFF");
    if (name === "moved.wav") return response.writeHead(307, { location: "/private/a.wav" }).end();
    if (!name.startsWith("calls/")) return response.writeHead(404).end();
    uploads.set(name, body);
    response.end();
  });
  const [base, { port }] = [`${store.url}/media`, await startServer()];
  const settings = { PORT: port, MEDIA_URL: base, MEDIA_MAX_BYTES: MAX_BYTES, ...env };
  const node = await example("advancednode", settings);
  await nodeIn("active", node);
  return { node, store, base, uploads, ...(await call()) };
}

describe("advancednode", function () {
  this.timeout(40_000);
  afterEach(cleanUp);

  it("fetches a prompt once, uploads recordings before it reports them, and leaves no file", async () => {
    const { node, store, base, uploads, phone, channel, next } = await setUp();
    const files = [{ wav: `${base}/hello.wav` }];
    channel.play({ files, loop: true });
    expect(steadyToneLevel(await phone.listen(600), 8000, 700)).to.be.closeTo(8192, 800);

    const file = `${base}/calls/1.wav`;
    channel.record({ file });
    expect(await next("record", "recording")).to.include({ file });
    await phone.listen(200);
    channel.record({ file, finish: true });
    const finished = await next("record", "finished");
    expect(finished).to.include({ file, filesize: uploads.get("calls/1.wav").length });

    // The second upload happens during a drain, which must wait for it.
    channel.playrecord({ soup: { files }, record: { file: `${base}/calls/2.ogg` } });
    await next("record", "recording");
    node.child.kill("SIGTERM");
    await nodeIn("draining", node);
    await channel.close();
    expect(uploads.get("calls/2.ogg").toString("latin1", 0, 4)).to.equal("OggS");
    expect(await node.exited).to.equal(0);
    const requests = ["GET /media/hello.wav", "PUT /media/calls/1.wav", "PUT /media/calls/2.ogg"];
    expect(store.requests).to.eql(requests);
    expect(readdirSync(node.media)).to.eql(["uksounds.wav"]);
  });

  it("asks for nothing outside its base URL, and bounds what it fetches", async () => {
    const { node, store, base, channel, next } = await setUp({ MEDIA_TIMEOUT: "2" });
    const other = await mockHttp();
    const refusal = async () => JSON.stringify(await next("warning", "refused"));
    const outside = [`${other.url}/media/a.wav`, `${base}2/a.wav`, `${base}/../a.wav`, `${base}/..%2Fa.wav`];
    for (const url of outside) {
      channel.play({ files: [{ wav: url }] });
      expect(await refusal(), url).to.include("only URLs under");
      channel.record({ file: url });
      expect(await refusal(), url).to.include("only URLs under");
    }
    const faults = { absent: "answered 404", moved: "answered 307", huge: "larger than", stalls: "timeout" };
    for (const [name, message] of Object.entries(faults)) {
      channel.play({ files: [{ wav: `${base}/${name}.wav` }] });
      expect(await refusal()).to.include(message);
    }
    expect(store.requests).to.eql(Object.keys(faults).map((name) => `GET /media/${name}.wav`));
    expect(other.requests).to.eql([]);
    expect(readdirSync(node.media)).to.eql(["uksounds.wav"]);

    channel.play({ files: [{ wav: "uksounds.wav" }] });
    await next("play", "start");
  });

  it("keeps a recording that it cannot upload, and says where", async () => {
    const { base, channel, next } = await setUp();
    channel.record({ file: `${base}/nowhere/1.wav`, maxduration: 200 });
    const { uploaderror, keptfile, filesize } = await next("record", "finished");
    expect(uploaderror).to.include("answered 404");
    expect(readFileSync(keptfile)).to.have.length(filesize);
  });
});
