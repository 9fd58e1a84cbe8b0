const { bytesOf } = require("./audio");
const { run } = require("./programs");
const { deinterleave } = require("./wav");

const QUIET = ["-hide_banner", "-loglevel", "error"];

function ffmpeg(args, input) {
  return run("ffmpeg", [...QUIET, ...args], { input });
}

/** The arguments that describe raw mono samples. */
function rawAudio(rate) {
  return ["-f", "s16le", "-ar", String(rate), "-ac", "1"];
}

function encodeG722(samples) {
  return ffmpeg([...rawAudio(16000), "-i", "-", "-c:a", "g722", "-f", "g722", "-"], bytesOf(samples));
}

/** `format` is one of ffmpeg's raw formats: g722, mulaw or alaw. */
async function decode(format, payload) {
  return deinterleave(await ffmpeg(["-f", format, "-i", "-", "-f", "s16le", "-"], payload))[0];
}

async function probe(file) {
  return JSON.parse(await run("ffprobe", [...QUIET, "-of", "json", "-show_streams", file])).streams[0];
}

module.exports = { bytesOf, decode, encodeG722, ffmpeg, probe, rawAudio };
