// Real small file systems, mounted inside the sandbox.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { test } from "node:test";
import { rawPackage } from "../../support/raw-package";
import { NEEDS_ROOT, Sandbox } from "../../support/sandbox";

function sandboxWithMounts(t) {
  const mounted = [];
  t.after(() => {
    for (const directory of mounted.reverse()) spawnSync("umount", [directory]);
  });
  const box = new Sandbox(t);
  const mount = (directory, ...args) => {
    fs.mkdirSync(directory, { recursive: true });
    box.ok("mount", [...args, directory]);
    mounted.push(directory);
  };
  return [box, mount];
}

const tmpfs = (options) => ["-t", "tmpfs", "-o", `mode=755,${options}`, "tmpfs"];

test("too little space is refused before anything is unpacked, naming the file system", NEEDS_ROOT, (t) => {
  const [box, mount] = sandboxWithMounts(t);
  mount(box.path("small"), ...tmpfs("size=256k"));
  box.ok("pkg_add", [box.pack("tool-1.0", { files: { "bin/tool": "one", "small/data": "one" } })]);
  box.pack("tool-2.0", { files: { "bin/tool": "two", "small/data": randomBytes(400_000) } });
  const before = box.state();
  box.fails(
    "pkg_add",
    ["-u", "tool"],
    /not enough disk space on the file system of \S+prefix\/small: tool-2\.0 needs 392\.0 KiB, and 252\.0 KiB is free/,
  );
  assert.deepEqual(box.state(), before);
});

test("a disk that fills on a file all the same is a clean rollback", NEEDS_ROOT, (t) => {
  const [box, mount] = sandboxWithMounts(t);
  mount(box.prefix, ...tmpfs("size=256k"));
  box.ok("pkg_add", [box.pack("tool-1.0", { files: { "bin/tool": "one" } })]);
  const before = box.state();
  // Another tool's list gives no sizes to count.
  const file = rawPackage(
    box,
    ["@name tool-2.0", `@cwd ${box.prefix}`, "bin/tool"],
    [{ name: "bin/tool", data: randomBytes(400_000) }],
  );
  box.fails("pkg_add", ["-u", file], /tool-2\.0: cannot stage bin\/tool .*no space left/);
  assert.deepEqual(box.state(), before);
});

test("a disk that fills on the record, or in the journal, is a clean rollback", NEEDS_ROOT, (t) => {
  for (const options of ["size=128k", "size=1m,nr_inodes=64"]) {
    const [box, mount] = sandboxWithMounts(t);
    mount(box.db, ...tmpfs(options));
    box.ok("pkg_add", [box.pack("tool-1.0", { files: { a: "one", b: "one" } })]);
    const fill = `cd ${box.db}; cat /dev/zero >.filler; for i in $(seq 99); do touch .filler$i; done`;
    box.pack("tool-2.0", {
      files: { a: "two", b: "two" },
      list: ["a", `@exec (${fill}) 2>/dev/null; :`, ...Array(40).fill("@exec :"), "b"],
    });
    const before = box.state();
    box.fails("pkg_add", ["-u", "tool"], /no space left/);
    box.sh("rm system/db/.filler*");
    assert.deepEqual(box.state(), before);
  }
});

test("across file systems and bind mounts files are copied, and hard links hold within each", NEEDS_ROOT, (t) => {
  const [box, mount] = sandboxWithMounts(t);
  fs.mkdirSync(`${box.dir}/elsewhere`);
  mount(box.path("other"), ...tmpfs("size=1m"));
  mount(box.path("bound"), "--bind", `${box.dir}/elsewhere`);
  mount(box.tmp, ...tmpfs("size=1m"));
  const names = ["a", "b", "other/c", "other/d", "bound/e"];
  const empty = box.state();
  for (const [version, env] of [
    [1, {}],
    [2, { PKG_TMPDIR: box.tmp }],
  ]) {
    const links = Object.fromEntries(names.slice(1).map((name) => [name, { hardLink: "a" }]));
    box.pack(`tool-${version}`, {
      files: { a: { text: `v${version}`, mode: 0o4711 }, ...links, "other/link": { link: `to${version}` } },
    });
    box.ok("pkg_add", ["-u", "tool"], { env });
    const [a, b, c, d, e] = names.map((name) => fs.statSync(box.path(name)));
    assert.deepEqual([a.ino, c.ino, a.nlink, c.nlink, e.nlink], [b.ino, d.ino, 2, 2, 1]);
    for (const name of names) assert.deepEqual([box.read(name), box.mode(name)], [`v${version}`, 0o4711]);
    box.ok("pkg_admin", ["check"]);
  }
  box.ok("pkg_delete", ["-d", "tool"]);
  assert.deepEqual(box.state(), empty);
});

test("a package in an overlay's lower layer, as in a container image, upgrades and deletes", NEEDS_ROOT, (t) => {
  const [box, mount] = sandboxWithMounts(t);
  for (const name of ["tool", "gone"])
    box.ok("pkg_add", [box.pack(`${name}-1.0`, { files: { [`${name}/file`]: "one" } })]);
  box.pack("tool-2.0", { files: { "tool/file": "two", "new/file": "two" } });
  fs.renameSync(box.system, `${box.dir}/lower`);
  mount(`${box.dir}/layer`, ...tmpfs("size=2m"));
  for (const name of ["upper", "work"]) fs.mkdirSync(`${box.dir}/layer/${name}`);
  mount(
    box.system,
    "-t",
    "overlay",
    "-o",
    `lowerdir=${box.dir}/lower,upperdir=${box.dir}/layer/upper,workdir=${box.dir}/layer/work,redirect_dir=off`,
    "overlay",
  );
  box.ok("pkg_add", ["-u", "tool"]);
  box.ok("pkg_delete", ["-d", "gone"]);
  assert.deepEqual(
    [box.installed(), fs.readdirSync(box.prefix), box.read("tool/file")],
    [["tool-2.0"], ["new", "tool"], "two"],
  );
});

test("on a second file system the work area stays out of the package's directories", NEEDS_ROOT, (t) => {
  const [box, mount] = sandboxWithMounts(t);
  mount(box.path("var"), ...tmpfs("size=1m"));
  box.ok("pkg_add", [
    box.pack("tool-1", {
      files: { "var/a/x": "one", "var/b/x": "one" },
      list: ["var/a/x", "@unexec rmdir %D/var/a", "var/b/x"],
    }),
  ]);
  assert.equal(box.ok("pkg_add", ["-u", box.pack("tool-2", { files: { "var/b": { link: "c" } } })]).stderr, "");
  assert.deepEqual(fs.readdirSync(box.path("var")), ["b"]);
});
