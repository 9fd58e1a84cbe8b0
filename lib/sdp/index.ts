// The `rtpmesh/sdp` entry point. It uses channels through their public interface, and never loads the addon.

export { SdpError } from "./error.js";
export { Sdp } from "./sdp.js";
export type { SdpMedia, SdpSection } from "./section.js";
export { MediaSession } from "./session.js";
export type * from "./types.js";
