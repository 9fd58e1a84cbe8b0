// `rtpmesh/lib/node`

export { NodeInterface as interface } from "./cluster/facade.js";
export { MediaNode as rtpnode } from "./cluster/node/media-node.js";
