// A small RTP phone that shares no code with the engine, so each is a check on the other.

export * from "./codecs";
export * from "./dtmf";
export * from "./g711";
export * from "./pacer";
export * from "./phone";
export * from "./rtp";
export * from "./sound";
