/** What is measured and what must be reached. To add a row or a target, add an entry here. */

export const PAYLOAD_TYPES = { pcmu: 0, pcma: 8, g722: 9 } as const;
export type Codec = keyof typeof PAYLOAD_TYPES;

export type ProgramName = "rtpmesh" | "rtpmesh-uring" | "rtpmesh-portable" | "rtpengine" | "relay";

export interface Scenario {
  id: string;
  title: string;
  /** Each leg's codec, used both ways. One leg talks to an echoing bot, two are bridged, more confer. */
  call: readonly Codec[];
  /** Each makes a row, named `scenario/program`. Plain `rtpmesh` picks its own back end. */
  programs: readonly ProgramName[];
}

export const SCENARIOS = [
  {
    id: "bridge",
    title: "PCMU bridge",
    call: ["pcmu", "pcmu"],
    programs: ["rtpmesh-uring", "rtpengine", "rtpmesh-portable", "relay"],
  },
  { id: "pcma", title: "PCMU to PCMA", call: ["pcmu", "pcma"], programs: ["rtpmesh", "rtpengine"] },
  { id: "g722", title: "PCMU to G.722", call: ["pcmu", "g722"], programs: ["rtpmesh", "rtpengine"] },
  { id: "conference3", title: "Conferences of 3", call: ["pcmu", "pcmu", "pcmu"], programs: ["rtpmesh"] },
  {
    id: "conference300",
    title: "Conference of 300",
    call: Array.from({ length: 300 }, (_, member): Codec => (member % 2 === 0 ? "pcmu" : "pcma")),
    programs: ["rtpmesh"],
  },
  { id: "streams", title: "16 kHz reader to writer", call: ["pcmu"], programs: ["rtpmesh"] },
] as const satisfies readonly Scenario[];

type RowOf<S> = S extends Scenario ? `${S["id"]}/${S["programs"][number]}` : never;
export type RowId = RowOf<(typeof SCENARIOS)[number]>;

export type Target = { title: string } & (
  | { kind: "cpu"; row: RowId; baseline: RowId; atMost: number }
  | { kind: "delay"; row: RowId; p99UnderMs: number }
  | { kind: "intact"; programs: readonly ProgramName[] }
);

export const TARGETS: readonly Target[] = [
  {
    title: "PCMU bridge: CPU at most 0.8 of rtpengine's",
    kind: "cpu",
    row: "bridge/rtpmesh-uring",
    baseline: "bridge/rtpengine",
    atMost: 0.8,
  },
  {
    title: "PCMU to G.722: CPU at most 0.5 of rtpengine's",
    kind: "cpu",
    row: "g722/rtpmesh",
    baseline: "g722/rtpengine",
    atMost: 0.5,
  },
  {
    title: "Reader and writer: CPU at most 2.5 times a bridged leg's",
    kind: "cpu",
    row: "streams/rtpmesh",
    baseline: "bridge/rtpmesh-uring",
    atMost: 2.5,
  },
  {
    title: "Conference of 300: CPU a member at most 1.5 times a bridged leg's",
    kind: "cpu",
    row: "conference300/rtpmesh",
    baseline: "bridge/rtpmesh-uring",
    atMost: 1.5,
  },
  { title: "Bridge delay: p99 under 3 ms", kind: "delay", row: "bridge/rtpmesh-uring", p99UnderMs: 3 },
  { title: "The same, portable back end", kind: "delay", row: "bridge/rtpmesh-portable", p99UnderMs: 3 },
  { title: "Conference delay: p99 under 70 ms", kind: "delay", row: "conference3/rtpmesh", p99UnderMs: 70 },
  {
    title: "rtpmesh loses and garbles nothing",
    kind: "intact",
    programs: ["rtpmesh", "rtpmesh-uring", "rtpmesh-portable"],
  },
];
