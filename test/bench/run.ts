// npm run bench [-- SECTION...]. See docs/performance.md.

import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { cpus, totalmem } from "node:os";
import { gzipSync } from "node:zlib";
import { SHARED, writeTree } from "../support/sandbox";
import { createArguments, dependenciesOf, dpkg, listOf, makeDeb, manyPackages, smallFiles } from "./fixtures";
import { compare, DB, emptySystem, judge, ours, PREFIX, race, run, theirs, WORK } from "./measure";

const NODE = { argv: [process.execPath, "-e", "0"] };
const fresh = (argv) => ({ argv, before: emptySystem });
/** Installs with `install`, and lets that reach the disk, before each timed `argv`. */
const after = (install, argv) => ({
  argv,
  before: () => {
    emptySystem();
    run(install);
    run(["sync"]);
  },
});

function headers() {
  const source = `${WORK}/include`;
  run(["cp", "-a", "/usr/include", source]);
  const list = listOf(source);
  const [mine, reference, tarball, deb] = ["ours-1.0.tgz", "theirs-1.0.tgz", "plain.tgz", "include.deb"].map(
    (name) => `${WORK}/${name}`,
  );
  const size = `${fs.readFileSync(list, "utf8").split("\n").length - 1} files, ${(Number.parseInt(run(["du", "-sb", source]), 10) / 1e6).toFixed(0)} MB`;
  const created = race(`Create from a copy of /usr/include (${size})`, {
    ours: { argv: ours("pkg_create", ...createArguments(list, source, mine)) },
    pkg_install: { argv: theirs("pkg_create", ...createArguments(list, source, reference)) },
    bsdtar: { argv: ["bsdtar", "czf", tarball, "-C", source, "."] },
  });
  compare(created, "ours", "pkg_install", 0.6);
  compare(created, "ours", "bsdtar", 0.75);
  const bytes = (file) => fs.statSync(file, { throwIfNoEntry: false })?.size;
  judge("size / pkg_install's", bytes(mine) / bytes(reference), 1.02);
  judge("size / bsdtar's", bytes(mine) / bytes(tarball), 1.02);

  makeDeb(source, "include", deb);
  const added = race("Add it", {
    "ours --no-sync": fresh(ours("pkg_add", "--no-sync", mine)),
    pkg_install: fresh(theirs("pkg_add", reference)),
    bsdtar: fresh(["bsdtar", "xf", tarball, "-C", PREFIX]),
    ours: fresh(ours("pkg_add", mine)),
    dpkg: fresh(dpkg("-i", deb)),
  });
  compare(added, "ours --no-sync", "pkg_install", 1.2);
  compare(added, "ours --no-sync", "bsdtar", 1.3);
  compare(added, "ours", "ours --no-sync", 1.5);
  compare(added, "ours", "dpkg", 1);

  const deleted = race("Delete it (dpkg does not check for edits)", {
    "ours --no-sync": after(ours("pkg_add", "--no-sync", mine), ours("pkg_delete", "--no-sync", "ours")),
    pkg_install: after(theirs("pkg_add", reference), theirs("pkg_delete", "theirs")),
    ours: after(ours("pkg_add", "--no-sync", mine), ours("pkg_delete", "ours")),
    dpkg: after(dpkg("-i", deb), dpkg("-r", "include")),
  });
  compare(deleted, "ours --no-sync", "pkg_install", 1);
  compare(deleted, "ours", "dpkg");
}

async function many() {
  const made = await manyPackages(500, true);
  const add = { ours: ours("pkg_add", "--no-sync", ...made.ours), theirs: theirs("pkg_add", ...made.theirs) };
  const added = race(
    "Add 500 packages of 40 files",
    {
      "ours --no-sync": fresh(add.ours),
      pkg_install: fresh(add.theirs),
      ours: fresh(ours("pkg_add", ...made.ours)),
      dpkg: fresh(dpkg("-i", ...made.debs)),
    },
    3,
  );
  compare(added, "ours --no-sync", "pkg_install", 0.5);
  compare(added, "ours", "ours --no-sync", 1.5);
  compare(added, "ours", "dpkg", 1);
  const deleted = race(
    "Delete them with -r",
    {
      "ours --no-sync": after(add.ours, ours("pkg_delete", "--no-sync", "-r", "many0")),
      pkg_install: after(add.theirs, theirs("pkg_delete", "-r", "many0")),
    },
    3,
  );
  compare(deleted, "ours --no-sync", "pkg_install", 0.7);

  emptySystem();
  run(add.ours);
  const asked = race(
    "pkg_info -e, with those installed",
    {
      ours: { argv: ours("pkg_info", "-e", "many250") },
      pkg_install: { argv: theirs("pkg_info", "-e", "many250") },
      "node -e 0": NODE,
    },
    31,
  );
  compare(asked, "ours", "node -e 0", 1.5);
}

/** Races one kind of work at two sizes, ten times apart. */
function growth(title, sizes, contenderFor) {
  const results = race(title, Object.fromEntries(sizes.map((size) => [String(size), contenderFor(size)])), 3);
  compare(results, String(sizes[1]), String(sizes[0]), 12);
}

function files() {
  const sizes = [8000, 80_000];
  const create = {};
  for (const size of sizes) {
    writeTree(`${WORK}/files-${size}`, smallFiles("big", size));
    create[size] = ours(
      "pkg_create",
      ...createArguments(listOf(`${WORK}/files-${size}`), `${WORK}/files-${size}`, `big-${size}.tgz`),
    );
  }
  const add = (size) => ours("pkg_add", "--no-sync", `big-${size}.tgz`);
  growth("Create, by number of files", sizes, (size) => ({ argv: create[size] }));
  growth("Add, by number of files", sizes, (size) => fresh(add(size)));
  growth("Delete, by number of files", sizes, (size) => after(add(size), ours("pkg_delete", "--no-sync", "big")));
}

async function packages() {
  const all = (await manyPackages(5000, false)).ours;
  const add = (size) => ours("pkg_add", "--no-sync", ...all.slice(0, size));
  growth("Add, by number of packages", [500, 5000], (size) => fresh(add(size)));
  growth("Delete, by number of packages", [500, 5000], (size) =>
    after(add(size), ours("pkg_delete", "--no-sync", "-r", "many0")),
  );
}

function registry() {
  emptySystem();
  // Only the records matter here, so their files are not made.
  const full = `${WORK}/system/full`;
  for (let index = 0; index < 5000; index++) {
    const lines = [
      `@name many${index}-1.0`,
      `@cwd ${PREFIX}`,
      ...dependenciesOf(index).map((pattern) => `@pkgdep ${pattern}`),
      ...Object.keys(smallFiles(`many${index}`, 100)),
    ];
    writeTree(`${full}/many${index}-1.0`, {
      "+CONTENTS": `${lines.join("\n")}\n`,
      "+COMMENT": "text\n",
      "+DESC": "text\n",
    });
  }
  run(ours("pkg_admin", "-K", full, "rebuild-tree"));
  writeTree(`${WORK}/small`, smallFiles("small", 10));
  run(ours("pkg_create", ...createArguments(listOf(`${WORK}/small`), `${WORK}/small`, "small-1.0.tgz")));
  const add = (db) => ours("pkg_add", "--no-sync", "-K", db, "small-1.0.tgz");
  const remove = () => {
    for (const db of [DB, full]) run(ours("pkg_delete", "--no-sync", "-f", "-K", db, "small"));
  };
  const contenders = (make) => ({ empty: make(DB), "5,000 packages": make(full) });
  const added = race(
    "Add one small package to a registry of 500,000 files",
    contenders((db) => ({ argv: add(db), before: remove })),
    15,
  );
  compare(added, "5,000 packages", "empty", 2);
  run(add(DB));
  for (const [what, name, status] of [
    ["an owned file", "share/small/d0/file3", 0],
    ["a file that nobody owns", "nothing", 1],
  ]) {
    const asked = race(
      `pkg_info -Fe of ${what}`,
      contenders((db) => ({ argv: ours("pkg_info", "-K", db, "-Fe", `${PREFIX}/${name}`), status })),
      31,
    );
    compare(asked, "5,000 packages", "empty", 2);
  }
}

function summary() {
  const shared = `${SHARED}/patterns/names.txt`;
  const names = fs.existsSync(shared)
    ? fs.readFileSync(shared, "utf8").trim().split("\n")
    : Array.from({ length: 21_721 }, (_, index) => `made-up${index}-1.0`);
  const baseAt = (index) => names[index].replace(/-[^-]*$/, "");
  const paragraphs = names.map((name, index) => {
    const depends = dependenciesOf(index).map((pattern) => `DEPENDS=${baseAt(Number(/\d+/.exec(pattern)))}-[0-9]*\n`);
    const file = `FILE_NAME=${name}.tgz\nFILE_SIZE=${1000 + index}\nFILE_CKSUM=sha256 ${randomBytes(32).toString("hex")}\n`;
    return `PKGNAME=${name}\n${depends.join("")}COMMENT=About ${name}\nSIZE_PKG=${index}\n${file}${`DESCRIPTION=A line of text that describes ${name} at length.\n`.repeat(5)}\n`;
  });
  writeTree(`${WORK}/depot`, { "pkg_summary.gz": gzipSync(paragraphs.join("")) });
  emptySystem();
  const plan = { argv: ours("pkg_add", "-n", baseAt(names.length - 2)), env: { PKG_PATH: `${WORK}/depot` } };
  const planned = run(plan.argv, plan).trim().split("\n").length;
  compare(
    race(`Plan ${planned} installs from a summary of ${names.length} packages`, { ours: plan, "node -e 0": NODE }),
    "ours",
    "node -e 0",
    10,
  );
}

function huge() {
  // A quarter of a gibibyte that does not compress, then zeros, which inflate the fastest.
  writeTree(`${WORK}/huge`, { file: randomBytes(2 ** 28) });
  fs.truncateSync(`${WORK}/huge/file`, 4 * 2 ** 30);
  const limited = (argv) => ({ argv: ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", ...argv] });
  emptySystem();
  const results = race(
    "One file of 4 GiB, with 256 descriptors",
    {
      create: limited(ours("pkg_create", ...createArguments(listOf(`${WORK}/huge`), `${WORK}/huge`, "huge-1.0.tgz"))),
      add: limited(ours("pkg_add", "huge-1.0.tgz")),
      delete: limited(ours("pkg_delete", "huge")),
    },
    1,
  );
  judge("peak memory", Math.max(...Object.values(results).map(({ megabytes }) => megabytes)), 200, " MB");
}

const SECTIONS = { headers, many, registry, summary, files, packages, huge };

async function main(names) {
  try {
    const unknown = names.find((name) => !(name in SECTIONS));
    if (unknown) throw new Error(`no section ${unknown}; there are ${Object.keys(SECTIONS).join(", ")}`);
    const [fileSystem] = run(["df", "--output=fstype", WORK]).split("\n").slice(1);
    console.log(
      `${cpus().length} x ${cpus()[0]?.model}, ${(totalmem() / 2 ** 30).toFixed(0)} GiB, ${fileSystem}, Node ${process.version}`,
    );
    for (const name of names.length ? names : Object.keys(SECTIONS)) await SECTIONS[name]();
  } finally {
    run(["rm", "-rf", WORK]);
  }
}

void main(process.argv.slice(2));
