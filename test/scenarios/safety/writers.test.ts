import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { Sandbox, until } from "../../support/sandbox";

/** Starts an add that holds the lock until `release` is called. */
async function holdLock(box) {
  const wait = `touch ${box.dir}/held; while test -e ${box.dir}/held; do sleep 0.05; done`;
  const holder = box.start("pkg_add", [box.pack("holder-1.0", { files: { h: "h" }, list: ["h", `@exec ${wait}`] })]);
  await until(() => box.exists(`${box.dir}/held`));
  return { holder, release: () => fs.rmSync(`${box.dir}/held`) };
}

test("20 writers at once all succeed, and their shared dependency lists them all", async (t) => {
  const box = new Sandbox(t);
  box.pack("shared-1.0", { files: { "lib/shared": "shared" } });
  const names = Array.from({ length: 20 }, (_, index) => `user${10 + index}-1.0`);
  for (const name of names) box.pack(name, { files: { [`bin/${name}`]: name }, depends: ["shared>=1"] });
  fs.rmSync(box.system, { recursive: true });
  const results = await Promise.all(names.map((name) => box.start("pkg_add", [name]).done));
  assert.deepEqual(
    results.filter(({ status }) => status !== 0),
    [],
  );
  assert.equal(box.read(`${box.db}/shared-1.0/+REQUIRED_BY`), `${names.join("\n")}\n`);
  assert.equal(box.files().length, 21);
  assert.equal(box.ok("pkg_admin", ["check"]).stdout, "");
  assert.equal(box.json("pkg_admin", ["history"]).transactions.length, 20);
});

test("a second writer says that it waits; --wait and a signal end the wait; readers do not wait", async (t) => {
  const box = new Sandbox(t);
  box.pack("other-1.0", { files: { o: "o" } });
  const { holder, release } = await holdLock(box);
  box.fails("pkg_add", ["--wait", "0.2", "other"], /waiting for another writer[^]*is locked by another writer/);
  box.fails("pkg_add", ["--wait", "0", "other"], /is locked by another writer/);
  const { stdout, stderr } = box.ok("pkg_info");
  assert.deepEqual(
    [stdout, stderr],
    ["", ""],
    "a record that is not finished does not show, and a live run is no damage",
  );

  const [patient, impatient] = [box.start("pkg_add", ["other"]), box.start("pkg_add", ["other"])];
  await until(() => /waiting/.test(patient.stderr) && /waiting/.test(impatient.stderr));
  impatient.child.kill("SIGINT");
  assert.match((await impatient.done).stderr, /interrupted by SIGINT/);
  release();
  assert.deepEqual([(await holder.done).status, (await patient.done).status], [0, 0]);
  assert.deepEqual(box.installed(), ["holder-1.0", "other-1.0"]);
});

test("the next run proceeds when the lock's holder was killed and its pid is in use again", async (t) => {
  const box = new Sandbox(t);
  box.pack("other-1.0", { files: { o: "o" } });
  const { holder, release } = await holdLock(box);
  holder.child.kill("SIGKILL");
  await until(() => holder.child.signalCode);
  // The orphaned script is still running, and the dead holder's pid is now this test's.
  for (const file of [".lock", ".journal"]) {
    fs.writeFileSync(
      `${box.db}/${file}`,
      box.read(`${box.db}/${file}`).replace(`${holder.child.pid}:`, `${process.pid}:`),
    );
  }
  assert.match(box.ok("pkg_info").stderr, /a run was interrupted/);
  box.ok("pkg_add", ["--wait", "0", "other"]);
  release();
  await holder.done;
  assert.deepEqual(box.installed(), ["other-1.0"]);
});

test("a daemon started by @exec does not keep the lock, and may itself install later", async (t) => {
  const box = new Sandbox(t);
  box.pack("other-1.0", { files: { o: "o" } });
  const daemon = `(while ! test -e ${box.dir}/go; do sleep 0.05; done; pkg_add other; echo $? >${box.dir}/done) >/dev/null 2>&1 &`;
  box.ok("pkg_add", [box.pack("daemon-1.0", { files: { d: "d" }, list: ["d", `@exec ${daemon}`] })]);
  try {
    box.ok("pkg_delete", ["--wait", "0", "daemon"]);
  } finally {
    fs.writeFileSync(`${box.dir}/go`, "");
  }
  await until(() => box.exists(`${box.dir}/done`));
  assert.deepEqual(box.installed(), ["other-1.0"]);
});

test("a script may read the registry, but a writer that it calls is refused", (t) => {
  const box = new Sandbox(t);
  box.pack("base-1.0", { files: { b: "b" } });
  const list = [
    "a",
    "@exec pkg_info -e base",
    "@exec pkg_delete -f base",
    "@exec env -i PATH=$PATH PKG_DBDIR=$PKG_DBDIR pkg_delete -f base",
  ];
  const { stdout, stderr } = box.ok("pkg_add", [
    box.pack("caller-1.0", { files: { a: "a" }, list, depends: ["base"] }),
  ]);
  assert.equal(stdout, "base-1.0\n");
  assert.equal(stderr.match(/a package's script cannot change/g).length, 2);
  assert.deepEqual(box.installed(), ["base-1.0", "caller-1.0"]);
});

test("a reader never sees half a record, and a file that is being upgraded is never missing", async (t) => {
  const box = new Sandbox(t);
  for (const version of [1, 2]) box.pack(`tool-${version}`, { files: { tool: `version ${version}` } });
  box.ok("pkg_add", ["tool-1"]);
  const { listPackages } = await import("../../../lib");
  const flips = box.start("sh", [
    "-ec",
    "for i in 1 2 3 4 5 6; do pkg_add -U --no-sync tool-2; pkg_add -U --no-sync tool-1; done",
  ]);
  const seen = new Set();
  while (flips.child.exitCode === null) {
    for (const { name, comment, description, files } of await listPackages([], { registry: box.db })) {
      assert.deepEqual([comment, description, files], [`About ${name}`, `All about ${name}.`, [box.path("tool")]]);
      seen.add(name);
    }
    assert.match(box.read("tool"), /^version [12]$/);
    await new Promise(setImmediate);
  }
  assert.equal((await flips.done).status, 0);
  assert.deepEqual([...seen].sort(), ["tool-1", "tool-2"]);
});
