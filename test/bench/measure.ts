import { Generator, type Measurement, type Shape } from "./loadgen";
import type { Options } from "./options";
import type { Program } from "./programs/program";
import { Rig } from "./rig";
import type { Work } from "./scenarios";

/** Starts the program afresh, sets up its calls, drives them and ends it. */
export function measure(
  work: Work,
  program: Program,
  options: Options,
  shape: Shape = options,
): Promise<Measurement> {
  return Rig.use(options, async (rig) => {
    const [generator, carrier] = await Promise.all([Generator.start(rig, work, shape), program.start(rig)]);
    const started = await carrier.connect(generator.calls, {
      prompts: work.extra === "prompt" ? await generator.writePrompts() : undefined,
      recordTo: work.extra === "record" ? rig.directory : undefined,
    });
    rig.announce(started.child);
    const run = await generator.run(started);

    if (work.extra === "record") {
      const files = (await carrier.finishRecordings?.()) ?? [];
      if (files.length !== generator.calls.length) throw new Error("not every call was recorded");
      run.audio.garbled += await generator.missingFrom(files);
    }
    return run;
  });
}
