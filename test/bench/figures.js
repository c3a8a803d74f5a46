export const quantile = (samples, share) => samples.toSorted((a, b) => a - b)[Math.floor(samples.length * share)];
export const median = (samples) => quantile(samples, 0.5);

export const digits = (number) => Number(number.toPrecision(3)).toLocaleString('en');
export const ratio = (a, b) => `${digits(a / b)}×`;
export const megabytes = (bytes) => `${Math.round(bytes / 1e6)} MB`;

export function time(ms) {
  return ms < 1 ? `${digits(ms * 1000)} µs` : ms < 1000 ? `${digits(ms)} ms` : `${digits(ms / 1000)} s`;
}

export function printTable(head, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  console.log(`${[head, head.map(() => '---'), ...rows].map(line).join('\n')}\n`);
}

/** Measures the subjects in turn, so that a slow spell of the machine falls on all. Gives each one's median. */
export async function alternate(subjects, rounds, measure) {
  const samples = Object.fromEntries(Object.keys(subjects).map((name) => [name, []]));
  for (let round = 0; round < Math.min(rounds, process.env.BENCH_ROUNDS ?? rounds); round++) {
    for (const [name, subject] of Object.entries(subjects)) samples[name].push(await measure(subject, name));
  }
  return Object.fromEntries(Object.entries(samples).map(([name, all]) => [name, median(all)]));
}

export async function timed(work) {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}
