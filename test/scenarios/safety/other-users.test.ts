// Root works in directories that a package gives to other users. They must gain nothing by it.

import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { NEEDS_ROOT, NOBODY, Sandbox, snapshot, writeTree } from "../../support/sandbox";

function withDaemon(t) {
  const box = new Sandbox(t);
  const list = ["@owner nobody", "@pkgdir var", "@pkgdir var/cache", "@volatile var/cache/state"];
  for (const version of [1, 2]) box.pack(`daemon-${version}`, { files: { "var/cache/state": `v${version}` }, list });
  box.ok("pkg_add", ["daemon-1"]);
  writeTree(`${box.dir}/elsewhere`, { state: "root's own" });
  fs.rmSync(box.path("var/cache"), { recursive: true });
  box.write({ "var/cache": { link: `${box.dir}/elsewhere` } });
  fs.lchownSync(box.path("var/cache"), NOBODY, NOBODY);
  return box;
}

test("a link that a user made to root's directory is not followed", NEEDS_ROOT, (t) => {
  const box = withDaemon(t);
  const before = snapshot(box.dir, (name) => name === "system/db");
  for (const [command, ...args] of [
    ["pkg_add", "-u"],
    ["pkg_add", "--repair", "-f"],
    ["pkg_delete", "-f"],
  ]) {
    box.fails(command, [...args, "daemon"], /var\/cache is a link that user 65534 made to \S+elsewhere/);
  }
  assert.deepEqual(
    snapshot(box.dir, (name) => name === "system/db"),
    before,
  );
});

test("a link that a user made to their own directory is followed", NEEDS_ROOT, (t) => {
  const box = withDaemon(t);
  fs.chownSync(`${box.dir}/elsewhere`, NOBODY, NOBODY);
  fs.rmSync(`${box.dir}/elsewhere/state`);
  box.ok("pkg_add", ["-u", "daemon"]);
  assert.equal(box.read(`${box.dir}/elsewhere/state`), "v2");
});

test("--repair does not make an edited file setuid", NEEDS_ROOT, (t) => {
  const box = new Sandbox(t);
  box.ok("pkg_add", [box.pack("tool-1", { files: { su: { text: "packaged", mode: 0o4755 } } })]);
  box.write({ su: { text: "planted", mode: 0o700 } });
  box.ok("pkg_add", ["--repair", "tool"]);
  assert.deepEqual([box.read("su"), box.mode("su")], ["planted", 0o755]);
});
