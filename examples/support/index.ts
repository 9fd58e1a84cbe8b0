// What the examples have in common, so that each holds only what it is there to show.

export * from "./caller";
export * from "./nodes";
export * from "./run";
export * from "./tones";
