// Making tones and finding them again. Levels are peak amplitudes in 16-bit sample units.

/** A sample value for each moment, which suits any sample rate. */
export type Sound = (seconds: number) => number;

const WINDOW_SECONDS = 0.1;

export const silence: Sound = () => 0;

export function tone(hertz: number, level: number): Sound {
  return (seconds) => level * Math.sin(2 * Math.PI * hertz * seconds);
}

export function render(sound: Sound, sampleRate: number, ms: number, fromMs = 0): Int16Array {
  const first = (fromMs * sampleRate) / 1000;
  return new Int16Array((ms * sampleRate) / 1000).map((_, i) => Math.round(sound((first + i) / sampleRate)));
}

export function join(parts: readonly Int16Array[]): Int16Array {
  const whole = new Int16Array(parts.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export function split(samples: Int16Array, size: number): Int16Array[] {
  const count = Math.floor(samples.length / size);
  return Array.from({ length: count }, (_, i) => samples.subarray(i * size, (i + 1) * size));
}

/** The level of one frequency: a single Fourier term under a Hann window. */
export function toneLevel(samples: Int16Array, sampleRate: number, hertz: number): number {
  let real = 0;
  let imaginary = 0;
  samples.forEach((sample, i) => {
    const weighted = sample * (1 - Math.cos((2 * Math.PI * i) / samples.length));
    const phase = (2 * Math.PI * hertz * i) / sampleRate;
    real += weighted * Math.cos(phase);
    imaginary += weighted * Math.sin(phase);
  });
  return (2 * Math.hypot(real, imaginary)) / samples.length;
}

/** The median level over 100 ms windows, which a brief dropout or a jump in phase does not move. */
export function steadyToneLevel(samples: Int16Array, sampleRate: number, hertz: number): number {
  const windows = split(samples, sampleRate * WINDOW_SECONDS);
  const levels = windows.map((window) => toneLevel(window, sampleRate, hertz)).sort((a, b) => a - b);
  const median = levels[levels.length >> 1];
  if (median === undefined) throw new RangeError("a steady level needs at least 100 ms of audio");
  return median;
}
