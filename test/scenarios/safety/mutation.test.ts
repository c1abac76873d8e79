// Seeded damage to archives, lists, mtree files and records: success or a clean error, and no write outside the root.

import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { addPackages, checkPackages, createPackage, deletePackages, listPackages, PkgError } from "../../../lib";
import { headerSum } from "../../../lib/archive/tar-header";
import { interpose } from "../../support/interpose.cjs";
import { headMembers, rawTar } from "../../support/raw-package";
import { removeAll, Sandbox, snapshot, writeTree } from "../../support/sandbox";
import { seeded } from "../../support/seeded";

const ROUNDS = Number(process.env.MUTATION_ROUNDS ?? 400);
const LIST =
  "@name tool-1.0\n@cwd /p\n@pkgcfl {a,b}>=1<2\n@option preserve\n@mode u+x,go-w\nbin/a\n@exec true %F\nbin/b\n@mode\nbin/c\n@cwd /q\n@subpackage doc\nd/e\n@pkgdir d/f\n@dirrm d\n@mtree +MTREE_DIRS\n";
const MTREE = "/set type=dir mode=0755\n.\nbin\n  sub mode=0700\n  ..\n..\n./x/y type=dir\n";
const MEMBERS = [
  { name: "bin/a", data: "text" },
  { name: "bin/b", type: "hardlink", target: "bin/a" },
  { name: "bin/c", type: "symlink", target: `../../../${"long".repeat(30)}` },
  { name: "d/e", data: "x".repeat(700) },
];
const SPLINTERS = [
  "..",
  "/",
  "../../",
  "\n",
  "\0",
  "@",
  "@cwd /",
  "@cwd ..",
  "@ignore\n",
  "{",
  "*",
  "\\",
  "\xff",
  " ",
  "-1",
  "99999999999",
  ".",
  "\n.\n",
  "\n/\n",
  "bin/c/",
  "@comment bsd-pkg:",
  "\n@pkgdep ",
];

function mutate(bytes, random) {
  let text = bytes.toString("latin1");
  for (let count = 1 + random(3); count > 0; count--) {
    const lineStarts = [0, ...[...text.matchAll(/\n/g)].map(({ index }) => index + 1)];
    const at = random(2) ? random(text.length + 1) : lineStarts[random(lineStarts.length)];
    const insert = [
      SPLINTERS[random(SPLINTERS.length)],
      String.fromCharCode(random(256)),
      "",
      text.slice(random(text.length + 1)).slice(0, 30),
    ][random(4)];
    text = text.slice(0, at) + insert + text.slice(at + [0, 0, 1, random(12)][random(4)]);
  }
  return Buffer.from(text, "latin1");
}

/** Changes a header's field and mends its checksum, so that the damage gets past the first check. */
function mutateHeader(tar, random) {
  const headers = [...tar.toString("latin1").matchAll(/ustar/g)].map(({ index }) =>
    tar.subarray(index - 257, index + 255),
  );
  const header = headers[random(headers.length)];
  const offset = [0, 100, 108, 116, 124, 136, 156, 157, 265, 345][random(10)];
  header.write(
    random(2) ? SPLINTERS[random(SPLINTERS.length)] : "0125x7gLK\x80"[random(10)],
    offset + (offset === 156 ? 0 : random(4)),
    "latin1",
  );
  header.write(`${headerSum(header).toString(8).padStart(6, "0")}\0 `, 148);
  return tar;
}

function packageOf(list, mtree) {
  const [, ...rest] = headMembers([]);
  return rawTar([{ name: "+CONTENTS", data: list }, ...rest, { name: "+MTREE_DIRS", data: mtree }, ...MEMBERS]);
}

/** Runs `round` with each seed. It gets a function that runs library calls under guard. */
async function trial(t, round) {
  const box = new Sandbox(t);
  const options = { root: box.system, registry: "/db", scripts: false, sync: false, temporaryDirectory: undefined };
  const tally = { succeeded: 0, refused: 0 };
  for (let seed = 1; seed <= ROUNDS; seed++) {
    removeAll(box.system);
    fs.mkdirSync(`${box.system}/db`, { recursive: true });
    const guarded = async (call) => {
      const escapes = [];
      const restore = interpose((name, args) => {
        const written =
          name === "symlinkSync" ? [args[1]] : /^(?:rename|link|copyFile)/.test(name) ? args.slice(0, 2) : [args[0]];
        for (const file of written.filter((argument) => typeof argument !== "number").map(String)) {
          const parent = fs.existsSync(path.dirname(file)) ? fs.realpathSync(path.dirname(file)) : path.dirname(file);
          if (file !== box.system && !`${parent}/`.startsWith(`${box.system}/`)) escapes.push(`${name} ${file}`);
        }
        if (escapes.length) throw new Error("outside the root");
      });
      const error = await call().then(
        () => undefined,
        (thrown) => thrown,
      );
      restore();
      assert.deepEqual(escapes, [], `seed ${seed}`);
      // A PkgError that wraps anything but a system call's failure is a bug in disguise.
      const isClean = !error || (error instanceof PkgError && (!error.cause || "errno" in error.cause));
      assert.ok(isClean, `seed ${seed}: ${error?.cause?.stack ?? error?.stack}`);
      tally[error ? "refused" : "succeeded"]++;
      return !error;
    };
    await round({ box, options, guarded, random: seeded(seed), seed });
  }
  assert.ok(tally.succeeded > ROUNDS / 20 && tally.refused > ROUNDS / 20, JSON.stringify(tally));
  t.diagnostic(JSON.stringify(tally));
}

async function addThenDelete({ box, options, guarded, seed }, bytes) {
  fs.writeFileSync(`${box.dir}/mutant.tar`, bytes);
  const isAdded = await guarded(() => addPackages([`${box.dir}/mutant.tar`], options));
  if (isAdded) {
    assert.deepEqual(
      (await checkPackages([], options)).filter(({ path }) => path),
      [],
      `seed ${seed}`,
    );
    assert.ok(
      await guarded(() => deletePackages([], { ...options, all: true })),
      `seed ${seed}: what was added can be deleted`,
    );
  }
  const left = Object.entries(snapshot(box.system, (name) => /^db\/\.(?:lock|history|index)$/.test(name)));
  assert.deepEqual(
    left.filter(([name, state]) => name !== "db" && !(isAdded && state.startsWith("directory"))),
    [],
    `seed ${seed}`,
  );
}

test("damaged archives", (t) =>
  trial(t, (round) => {
    const { random } = round;
    const tar = packageOf(LIST, MTREE);
    return addThenDelete(
      round,
      [
        () => mutateHeader(tar, random),
        () => mutateHeader(tar, random),
        () => mutate(tar, random),
        () => mutate(gzipSync(tar), random),
      ][random(4)](),
    );
  }));

test("damaged lists in packages", (t) =>
  trial(t, (round) => addThenDelete(round, packageOf(mutate(Buffer.from(LIST), round.random), MTREE))));

test("damaged mtree files", (t) =>
  trial(t, (round) => addThenDelete(round, packageOf(LIST, mutate(Buffer.from(MTREE), round.random)))));

test("damaged lists given to pkg_create", (t) =>
  trial(t, async ({ box, guarded, random }) => {
    const sourceRoot = `${box.system}/source`;
    writeTree(sourceRoot, {
      "p/bin/a": "a",
      "p/bin/b": { hardLink: "p/bin/a" },
      "p/bin/c": { link: "a" },
      "q/d/e": "e",
    });
    const text = { text: "text" };
    const options = {
      sourceRoot,
      comment: text,
      description: text,
      mtree: { text: MTREE },
      temporaryDirectory: box.system,
    };
    const file = `${box.system}/tool-1.0.tgz`;
    const isMade = await guarded(() =>
      createPackage(file, { ...options, packingList: mutate(Buffer.from(LIST), random) }),
    );
    assert.deepEqual(fs.readdirSync(box.system), isMade ? ["db", "source", "tool-1.0.tgz"] : ["db", "source"]);
  }));

test("damaged records, caches and logs", (t) =>
  trial(t, async ({ box, options, guarded, random }) => {
    const file = `${box.dir}/tool-1.0.tar`;
    fs.writeFileSync(file, packageOf(LIST, MTREE));
    await addPackages([file], { ...options, automatic: true });
    const names = [
      "tool-1.0/+CONTENTS",
      "tool-1.0/+CONTENTS",
      "tool-1.0/+INSTALLED_FILES",
      "tool-1.0/+INSTALLED_INFO",
      ".index",
      ".history",
    ];
    const victim = `${box.system}/db/${names[random(names.length)]}`;
    fs.writeFileSync(victim, mutate(fs.readFileSync(victim), random));
    await guarded(() => listPackages([], options));
    await guarded(() => checkPackages([], options));
    await guarded(() => addPackages([file], { ...options, [random(2) ? "replace" : "repair"]: true }));
    await guarded(() => deletePackages(["tool"], { ...options, force: random(2) === 0 }));
  }));
