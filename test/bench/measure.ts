// Times whole processes. The contenders take turns, so that a slow spell of the machine hits them alike.

import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

export const WORK = fs.realpathSync(fs.mkdtempSync(path.join(tmpdir(), "bsd-pkg-bench-")));
export const PREFIX = `${WORK}/system/prefix`;
export const DB = `${WORK}/system/db`;
export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7);
// Not the caller's environment: NODE_EXTRA_CA_CERTS, for one, adds to Node's start.
const ENVIRONMENT = { PATH: `${process.env.PATH}:/usr/sbin:/sbin`, HOME: WORK, TMPDIR: WORK, PKG_DBDIR: DB };

export const ours = (command, ...args) => [process.execPath, path.resolve(__dirname, "../../bin", command), ...args];
/** Undefined without PKG_INSTALL_DIR. */
export const theirs = (command, ...args) =>
  process.env.PKG_INSTALL_DIR && [`${process.env.PKG_INSTALL_DIR}/${command}`, ...args];

export function run([program, ...args], { env = {}, status = 0 } = {}) {
  const result = spawnSync(program, args, {
    cwd: WORK,
    env: { ...ENVIRONMENT, ...env },
    encoding: "utf8",
    maxBuffer: 2 ** 28,
  });
  if (result.status !== status)
    throw new Error(`${[program, ...args].join(" ").slice(0, 300)}\n${result.error ?? result.stderr.slice(-2000)}`);
  return result.stdout;
}

/** An empty prefix and registry, with nothing left to write back. */
export function emptySystem() {
  run(["rm", "-rf", `${WORK}/system`]);
  for (const directory of [PREFIX, DB]) fs.mkdirSync(directory, { recursive: true });
  run(["sync"]);
}

function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

/**
 * Each contender is `{ argv, before, env, status }`; one without `argv` is left out. A first round warms the
 * caches and is not counted. Prints a row for each, and gives its median seconds and peak megabytes.
 */
export function race(title, contenders, rounds = ROUNDS) {
  const entrants = Object.entries(contenders).filter(([, { argv }]) => argv);
  const samples = new Map(entrants.map(([name]) => [name, []]));
  const memoryFile = `${WORK}/memory`;
  for (let round = rounds > 1 ? 0 : 1; round <= rounds; round++) {
    for (const [name, { argv, before, ...options }] of entrants) {
      before?.();
      const start = performance.now();
      run(["time", "-q", "-f", "%M", "-o", memoryFile, ...argv], options);
      const seconds = (performance.now() - start) / 1000;
      if (round)
        samples.get(name).push({ seconds, megabytes: (Number(fs.readFileSync(memoryFile, "utf8")) * 1024) / 1e6 });
    }
  }
  console.log(`\n${title}`);
  const results = {};
  for (const [name, taken] of samples) {
    const times = taken.map(({ seconds }) => seconds);
    results[name] = { seconds: median(times), megabytes: Math.max(...taken.map(({ megabytes }) => megabytes)) };
    const range = `(${Math.min(...times).toFixed(3)} to ${Math.max(...times).toFixed(3)})`;
    console.log(
      `  ${name.padEnd(28)} ${results[name].seconds.toFixed(3).padStart(8)} s ${range.padEnd(20)} ${results[name].megabytes.toFixed(0).padStart(5)} MB`,
    );
  }
  return results;
}

export function judge(what, value, target, unit = "x") {
  if (value === undefined || Number.isNaN(value)) return;
  const verdict = target === undefined ? "" : `, target ${target}${unit}: ${value <= target ? "met" : "MISSED"}`;
  console.log(`  => ${what}: ${value.toFixed(2)}${unit}${verdict}`);
}

/** Judges one contender's time against another's, where that one ran. */
export function compare(results, name, rival, target) {
  judge(`${name} / ${rival}`, results[name].seconds / results[rival]?.seconds, target);
}
