const { mkdirSync, symlinkSync, writeFileSync } = require("node:fs");
const path = require("node:path");

const { expect } = require("chai");

const manifest = require("rtpmesh/package.json");
const { tempPath } = require("../support/files");
const { ROOT, inFreshProcess, run } = require("../support/programs");

/** A project that has rtpmesh installed, and these files. */
function consumer(files) {
  const directory = tempPath("consumer");
  mkdirSync(path.join(directory, "node_modules"), { recursive: true });
  symlinkSync(ROOT, path.join(directory, "node_modules/rtpmesh"));
  symlinkSync(path.join(ROOT, "node_modules/@types"), path.join(directory, "node_modules/@types"));
  for (const [name, text] of Object.entries(files)) writeFileSync(path.join(directory, name), text);
  return directory;
}

describe("the package", function () {
  this.timeout(60_000);

  it("gives one projectrtp to require and import", async () => {
    const cwd = consumer({
      "main.mjs": `
        import { createRequire } from "node:module";
        import whole, { projectrtp } from "rtpmesh";
        const required = createRequire(import.meta.url)("rtpmesh").projectrtp;
        console.log(typeof projectrtp.openchannel, projectrtp === required, whole.projectrtp === required);`,
    });
    expect(String(await run(process.execPath, ["main.mjs"], { cwd }))).to.equal("function true true\n");
  });

  it("loads the addon only when it is needed, and creates no globals", async () => {
    const result = await inFreshProcess(() => {
      const addonLoaded = () =>
        Object.keys(require.cache).some((file) => /rtpmesh\.[\w-]+\.node$/.test(file));
      const globals = new Set(Reflect.ownKeys(globalThis));
      const { projectrtp } = require("rtpmesh");
      const atRequire = addonLoaded();
      projectrtp.run({ workers: 1 });
      const created = Reflect.ownKeys(globalThis).filter((key) => !globals.has(key));
      return { atRequire, atRun: addonLoaded(), created: created.map(String) };
    });
    expect(result).to.deep.equal({ atRequire: false, atRun: true, created: [] });
  });

  it("has types that guide a strict caller, in CommonJS and in ES modules", async () => {
    const source = `
      import { type Channel, projectrtp } from "rtpmesh";
      export async function answer(): Promise<number> {
        const channel: Channel = await projectrtp.openchannel({ remote: { address: "::1", port: 2 } });
        channel.em.on("close", ({ stats }) => stats.in.mos.toFixed(1));
        channel.remote({ codec: "PCMU" });
        // @ts-expect-error There is no such codec.
        channel.remote({ codec: "g729" });
        const writer = channel.createReadStream({ samplerate: 16000 }).pipe(channel.createWriteStream());
        const sent: boolean = await writer.mark("greeting");
        channel.configure({ mute: sent, coach: channel });
        // @ts-expect-error Only a write stream takes this rate.
        channel.createReadStream({ samplerate: 44100 });
        // @ts-expect-error A recording needs a file.
        channel.record({});
        return projectrtp.stats().channel.available;
      }`;
    const cwd = consumer({ "a.cts": source, "b.mts": source });
    const flags = ["--strict", "--noEmit", "--skipLibCheck", "--module", "node16", "--types", "node"];
    const tsc = [require.resolve("typescript/bin/tsc"), ...flags, "a.cts", "b.mts"];
    expect(String(await run(process.execPath, tsc, { cwd, timeoutMs: 55_000 }))).to.equal("");
  });

  it("ships its code, its types and the addon", async () => {
    const args = ["pack", "--dry-run", "--json", "--ignore-scripts", "--offline", "--no-update-notifier"];
    const [{ files }] = JSON.parse(await run("npm", args, { timeoutMs: 55_000 }));
    const paths = files.map((file) => file.path);
    expect(paths).to.include.members([manifest.main, manifest.types, "dist/channel/types.d.ts", "LICENSE"]);
    expect(paths.filter((file) => file.endsWith(".node"))).to.not.be.empty;
  });
});
