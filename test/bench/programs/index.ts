import type { ProgramName } from "../scenarios";
import type { Program } from "./program";
import { relay } from "./relay";
import { rtpengine } from "./rtpengine";
import { rtpmesh } from "./rtpmesh";

export const PROGRAMS: Record<ProgramName, Program> = {
  rtpmesh: rtpmesh("auto"),
  "rtpmesh-uring": rtpmesh("uring"),
  "rtpmesh-portable": rtpmesh("portable"),
  rtpengine,
  relay,
};
