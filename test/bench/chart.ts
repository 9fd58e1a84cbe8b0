/** The chart of the docs: packets a CPU second, against rtpengine, for each kind of work. */

import { type Row, type Summary, didTheWork, ratioOf, summarise } from "./results";

/** Middle tones on no background, each with a contrast of at least 3.5 against both white and near black. */
const COLOURS = { text: "#767f8a", ours: "#2f81f7", theirs: "#767f8a" };

const WIDTH = 640;
const BARS = { left: 120, longest: 390, height: 14, gap: 2 };
const [TOP, GROUP_HEIGHT] = [56, 44];

interface Group {
  title: string;
  ours: number;
  theirs: number;
  /** The same figure as the table's. */
  ratio: number;
}

function groups(rows: readonly Row[]): Group[] {
  const rate = (summary: Summary): number => 1e6 / summary.cpu.median;
  return rows
    .filter(({ program }) => program === "rtpengine")
    .flatMap((rival) => {
      const { id, title } = rival.scenario;
      const ours = summarise(
        rows.find((row) => row.scenario.id === id && /^rtpmesh(-uring)?$/.test(row.program)),
      );
      const theirs = summarise(rival);
      if (!ours || !theirs) return [];
      if (didTheWork(ours) && didTheWork(theirs))
        return { title, ours: rate(ours), theirs: rate(theirs), ratio: ratioOf(theirs, ours).median };
      console.error(`The chart leaves out ${title}, where audio was lost or garbled.`);
      return [];
    });
}

function text(x: number, y: number, words: string, attributes = ""): string {
  return `<text x="${x.toFixed(0)}" y="${y}"${attributes}>${words}</text>`;
}

function box(x: number, y: number, width: number, height: number, colour: string): string {
  return `<rect x="${x}" y="${y}" width="${width.toFixed(1)}" height="${height}" rx="2" fill="${colour}"/>`;
}

export function chart(rows: readonly Row[]): string {
  const all = groups(rows);
  if (all.length === 0) throw new Error("the chart needs a sound row of both rtpmesh and rtpengine");
  const scale = BARS.longest / Math.max(...all.flatMap(({ ours, theirs }) => [ours, theirs]));

  const bar = (y: number, rate: number, colour: string, note = ""): string[] => [
    box(BARS.left, y, rate * scale, BARS.height, colour),
    text(BARS.left + rate * scale + 6, y + 11, Number(rate.toPrecision(3)).toLocaleString("en") + note),
  ];
  const body = all.flatMap(({ title, ours, theirs, ratio }, index) => {
    const y = TOP + index * GROUP_HEIGHT;
    const times = `<tspan dx="8" font-weight="bold" fill="${COLOURS.ours}">${ratio.toFixed(2)}×</tspan>`;
    return [
      text(BARS.left - 10, y + 19, title, ' text-anchor="end"'),
      ...bar(y, ours, COLOURS.ours, times),
      ...bar(y + BARS.height + BARS.gap, theirs, COLOURS.theirs),
    ];
  });

  const [height, heading] = [TOP + all.length * GROUP_HEIGHT, "Packets per CPU second (more is better)"];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}"` +
      ` role="img" font-family="system-ui, sans-serif" font-size="13" fill="${COLOURS.text}">`,
    `<title>${heading}</title>`,
    text(BARS.left, 16, heading, ' font-weight="bold"'),
    box(BARS.left, 29, 11, 11, COLOURS.ours),
    text(BARS.left + 16, 39, "rtpmesh"),
    box(BARS.left + 90, 29, 11, 11, COLOURS.theirs),
    text(BARS.left + 106, 39, "rtpengine, without its kernel module"),
    ...body,
    "</svg>\n",
  ].join("\n");
}
