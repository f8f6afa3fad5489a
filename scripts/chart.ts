// Draws the benchmark's first table: make bench ONLY=throughput | npx tsx scripts/chart.ts > docs/speed.svg
import { readFileSync } from 'node:fs';

const [WIDTH, LEFT, RIGHT, TOP, ROW, BAR] = [720, 84, 150, 62, 50, 17];
const STYLE =
  'text{font:13px system-ui,sans-serif;fill:#1a1f2e}.b{font-weight:600}.ours{fill:#3757d5}.theirs{fill:#a3aabb}';

const lines = readFileSync(0, 'utf8').split('\n');
const head = lines.findIndex((line) => /^\| work +\| client/.test(line));
if (head === -1) throw new Error('the input has no table of the part "throughput"');
const end = lines.findIndex((line, at) => at > head && !line.startsWith('|'));

const workloads: { name: string; ours: number; theirs: number }[] = [];
for (const line of lines.slice(head + 2, end)) {
  const [, name, , rate] = line.split('|').map((cell) => cell.trim().replaceAll(',', ''));
  if (name) workloads.push({ name, ours: Number(rate), theirs: 0 });
  else workloads.at(-1)!.theirs = Math.max(workloads.at(-1)!.theirs, Number(rate));
}

const most = Math.max(...workloads.map(({ ours }) => ours));
const text = (x: number, y: number, content: string, kind = ''): string =>
  `<text x="${x}" y="${y}" class="${kind}">${content}</text>`;
const rect = (x: number, y: number, width: number, kind: string): string =>
  `<rect x="${x}" y="${y}" width="${width}" height="${BAR - 2}" rx="3" class="${kind}"/>`;

function bar(y: number, rate: number, kind: string, note = ''): string {
  const width = Math.round(((WIDTH - LEFT - RIGHT) * rate) / most);
  return (
    rect(LEFT, y, width, kind) +
    text(LEFT + width + 8, y + 12, `${Math.round(rate / 1000).toLocaleString('en-US')}k${note}`, note && 'b')
  );
}

const rows = workloads.map(({ name, ours, theirs }, at) => {
  const y = TOP + at * ROW;
  return (
    text(16, y + 21, name, 'b') +
    bar(y, ours, 'ours', `, ${(ours / theirs).toFixed(1)} times`) +
    bar(y + BAR, theirs, 'theirs')
  );
});
const legend =
  rect(LEFT, 36, 15, 'ours') +
  text(LEFT + 21, 48, 'Sider') +
  rect(LEFT + 80, 36, 15, 'theirs') +
  text(LEFT + 101, 48, 'Redis, through its fastest Node client');
const title = 'Calls a second from one Node process, 256 in flight';
console.log(
  [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${TOP + workloads.length * ROW}" width="${WIDTH}" role="img">`,
    `<title>${title}</title><style>${STYLE}</style><rect width="100%" height="100%" rx="10" fill="#fff"/>`,
    text(16, 24, title, 'b'),
    legend,
    ...rows,
    '</svg>',
  ].join('\n'),
);
