// Faults that users of other package tools have met. Those about kills, full disks, locks, cut archives and
// damaged records are in the files beside this one.

import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { NEEDS_ROOT, NOBODY, needs, Sandbox, snapshot, writeTree } from "../../support/sandbox";

test("a new version that needs what cannot be had leaves the old one untouched, with no @unexec run", (t) => {
  const box = new Sandbox(t);
  box.ok("pkg_add", [box.pack("tool-1.0", { files: { a: "one" }, list: ["a", "@unexec touch %D/ran"] })]);
  const before = box.state();
  box.fails(
    "pkg_add",
    ["-u", box.pack("tool-2.0", { files: { a: "two" }, depends: ["absent>=1"] })],
    /tool-2\.0 needs absent>=1/,
  );
  assert.deepEqual(box.state(), before);
});

test("a dependency replaced by force, then its dependent, leaves +REQUIRED_BY right", (t) => {
  const box = new Sandbox(t);
  box.pack("lib-1.0");
  box.ok("pkg_add", [box.pack("app-1.0", { depends: ["lib-1.0"] })]);
  box.ok("pkg_add", ["-U", "-f", box.pack("lib-2.0")]);
  box.ok("pkg_add", ["-U", box.pack("app-2.0", { depends: ["lib-2.0"] })]);
  assert.equal(box.read(`${box.db}/lib-2.0/+REQUIRED_BY`), "app-2.0\n");
  box.ok("pkg_delete", ["lib", "app"]);
});

test("a path that is a file, a directory and a link in turn goes through every upgrade and downgrade", (t) => {
  const box = new Sandbox(t);
  const shapes = [{ p: "file" }, { "p/sub/inner": "inner" }, { p: { link: "real" }, "real/sub/inner": "real" }];
  const packages = shapes.map((files, index) => box.pack(`tool-${index + 1}`, { files }));
  for (const index of [0, 1, 2, 0, 2, 1, 0, 1]) {
    box.ok("pkg_add", ["-U", packages[index]]);
    assert.deepEqual(box.files(), Object.keys(shapes[index]));
    box.ok("pkg_admin", ["check"]);
  }
  box.write({ "p/sub/mine": "mine" });
  const before = box.state();
  for (const index of [0, 2])
    box.fails("pkg_add", ["-U", "-f", packages[index]], /is a directory that holds \S+p\/sub\/mine/);
  assert.deepEqual(box.state(), before);
});

test("a package is split, and its file moves to a new dependency that conflicts with the old version", (t) => {
  const box = new Sandbox(t);
  box.ok("pkg_add", [box.pack("tool-1.0", { files: { "bin/tool": "one", "lib/libtool": "same" } })]);
  box.pack("tool-libs-2.0", { files: { "lib/libtool": "same" }, list: ["@pkgcfl tool<2", "lib/libtool"] });
  box.ok("pkg_add", ["-u", box.pack("tool-2.0", { files: { "bin/tool": "two" }, depends: ["tool-libs>=2"] })]);
  assert.deepEqual(
    [box.read("lib/libtool"), box.ok("pkg_info", ["-Fe", box.path("lib/libtool")]).stdout],
    ["same", "tool-libs-2.0\n"],
  );
});

test("one inode linked from 15 directories is packed, and installed as one, also under -p and through an upgrade", (t) => {
  const box = new Sandbox(t);
  const names = Array.from({ length: 15 }, (_, index) => `d${index}/f`);
  const linked = (list) =>
    Object.fromEntries(list.map((name, index) => [name, index ? { hardLink: list[0] } : "text"]));
  box.write({ "d0/f": "the old prefix has the same names" });
  const inodes = (list) => new Set(list.map((name) => fs.statSync(`${box.dir}/new/${name}`).ino));
  box.ok("pkg_add", ["-p", `${box.dir}/new`, box.pack("tool-1", { files: linked(names) })]);
  assert.deepEqual(
    [inodes(names).size, box.read(`${box.dir}/new/d14/f`), fs.statSync(box.path("d0/f")).nlink],
    [1, "text", 1],
  );
  const shifted = [...names.slice(1), "new/f"];
  box.ok("pkg_add", ["-u", box.pack("tool-2", { files: linked(shifted) })]);
  assert.equal(inodes(shifted).size, 1);
  box.ok("pkg_add", ["-u", box.pack("tool-3", { files: Object.fromEntries(shifted.map((name) => [name, "text"])) })]);
  assert.equal(inodes(shifted).size, 15);
});

test("chains of dangling symbolic links are installed verbatim, verified and removed", (t) => {
  const box = new Sandbox(t);
  const targets = { a: "b", b: "./c", c: "/no/where//at all ", loop: "loop" };
  box.ok("pkg_add", [
    box.pack("tool-1", { files: Object.fromEntries(Object.entries(targets).map(([name, link]) => [name, { link }])) }),
  ]);
  assert.deepEqual(
    Object.keys(targets).map((name) => fs.readlinkSync(box.path(name))),
    Object.values(targets),
  );
  box.ok("pkg_admin", ["check"]);
  assert.deepEqual([box.ok("pkg_delete", ["tool"]).stderr, box.files()], ["", []]);
});

test("the administrator's link for PREFIX/etc is followed and kept", (t) => {
  const box = new Sandbox(t);
  box.write({ etc: { link: "../../elsewhere" } });
  const pack = (version) =>
    box.pack(`tool-${version}`, { files: { "etc/conf": `v${version}` }, list: ["etc/conf", "@dirrm etc"] });
  box.fails("pkg_add", [pack(1)], /etc is a link to \S+elsewhere, which does not exist/);
  fs.mkdirSync(`${box.dir}/elsewhere`);
  box.ok("pkg_add", ["tool"]);
  box.ok("pkg_add", ["-u", pack(2)]);
  assert.equal(box.read(`${box.dir}/elsewhere/conf`), "v2");
  box.ok("pkg_delete", ["-d", "tool"]);
  assert.deepEqual([box.files(), fs.readdirSync(`${box.dir}/elsewhere`)], [["etc"], []]);
});

test("names with spaces, accents and bytes that are not UTF-8 stay exact and distinct under LC_ALL=C", (t) => {
  const box = new Sandbox(t);
  box.env.LC_ALL = "C";
  const names = ["a b", "caf\xc3\xa9", "x\xfe", "x\xff", "d\xe9/f"].map((name) => Buffer.from(name, "latin1"));
  const source = Buffer.from(`${box.dir}/source/`);
  fs.mkdirSync(Buffer.concat([source, Buffer.from("d\xe9", "latin1")]), { recursive: true });
  for (const name of names) fs.writeFileSync(Buffer.concat([source, name]), name);
  const list = Buffer.concat(names.flatMap((name) => [name, Buffer.from("\n")]));
  box.ok("pkg_create", ["-c", "-c", "-d", "-d", "-f", "-", "-p", "source", "-I", box.prefix, "tool-1"], {
    input: list,
  });
  box.ok("pkg_add", ["tool-1.tgz"]);
  assert.deepEqual(snapshot(box.prefix), snapshot(`${box.dir}/source`));
  assert.equal(
    box.ok("pkg_info", ["-qL", "tool"], { encoding: "latin1" }).stdout.replaceAll(`${box.prefix}/`, ""),
    list.toString("latin1"),
  );
  assert.equal(box.sh(`pkg_info -Fe "system/prefix/x$(printf '\\377')"`).stdout, "tool-1\n");
  box.ok("pkg_admin", ["check"]);
  box.ok("pkg_delete", ["-d", "tool"]);
  assert.deepEqual(snapshot(box.prefix), {});
});

test("long paths and link targets are exact, to and from GNU tar and bsdtar", needs("tar", "bsdtar"), (t) => {
  const box = new Sandbox(t);
  const ofLength = (length, letter) => `${letter.repeat(60)}/${letter.repeat(length - 61)}`;
  const files = {};
  for (const name of [...[99, 100, 101, 256].map((length) => ofLength(length, "p")), `${ofLength(99, "q")}éx`]) {
    Object.assign(files, {
      [name]: name,
      [`s${name.slice(1)}`]: { link: name },
      [`h${name.slice(1)}`]: { hardLink: name },
    });
  }
  writeTree(`${box.dir}/expected`, files);
  const expected = snapshot(`${box.dir}/expected`);
  const ours = box.pack("tool-1", { files });
  for (const [tar, ...format] of [["tar", "--format=gnu"], ["tar", "--format=pax"], ["bsdtar"]]) {
    assert.equal(box.sh(`rm -rf out; mkdir out && ${tar} -xf ${ours} -C out`).status, 0);
    assert.deepEqual(
      snapshot(`${box.dir}/out`, (name) => name.startsWith("+")),
      expected,
    );
    box.ok(
      tar,
      [...format, "-cf", "theirs.tar", "-C", "out", "+CONTENTS", "+COMMENT", "+DESC", ...Object.keys(files)],
      { env: { LC_ALL: "C.UTF-8" } },
    );
    box.ok("pkg_add", ["theirs.tar"]);
    assert.deepEqual(snapshot(box.prefix), expected);
    box.ok("pkg_delete", ["-d", "tool"]);
  }
});

test("@mode 4750 with @owner keeps its setuid bit through install and upgrade", NEEDS_ROOT, (t) => {
  const box = new Sandbox(t);
  for (const [version, text] of [
    [1, "one"],
    [2, "two"],
    [3, "two"],
  ]) {
    box.ok("pkg_add", [
      "-u",
      box.pack(`tool-${version}`, { files: { su: text }, list: ["@mode 4750", "@owner nobody", "su"] }),
    ]);
    assert.deepEqual([box.mode("su"), fs.statSync(box.path("su")).uid], [0o4750, NOBODY]);
  }
});

test("without root, a directory of mode 0555 that holds a file is added, upgraded and deleted", (t) => {
  const box = new Sandbox(t).withoutRoot();
  for (const version of [1, 2]) {
    const files = { [`ro/file${version}`]: "text", "ro/same": `v${version}` };
    box.ok("pkg_add", [
      "-u",
      box.pack(`tool-${version}`, { files, list: ["@mode 555", "ro/", "@mode 444", ...Object.keys(files)] }),
    ]);
    assert.deepEqual([box.mode("ro"), box.files()], [0o555, Object.keys(files)]);
    box.ok("pkg_admin", ["check"]);
  }
  box.ok("pkg_delete", ["tool"]);
  assert.deepEqual(snapshot(box.prefix), {});
});

test("a dependent goes first, so its @unexec can call its dependency; records that form a cycle still end", (t) => {
  const box = new Sandbox(t);
  box.pack("aaa-1.0", { files: { helper: { text: "#!/bin/sh\necho helped\n", mode: 0o755 } } });
  box.pack("zzz-1.0", { list: ["@unexec %D/helper"], depends: ["aaa"] });
  for (const operands of [
    ["aaa", "zzz"],
    ["zzz", "aaa"],
  ]) {
    box.ok("pkg_add", ["zzz"]);
    assert.equal(box.ok("pkg_delete", operands).stdout, "helped\n");
  }
  box.ok("pkg_add", ["zzz"]);
  fs.appendFileSync(`${box.db}/aaa-1.0/+CONTENTS`, "@pkgdep zzz\n");
  box.ok("pkg_delete", ["-r", "aaa"]);
  assert.deepEqual(box.installed(), []);
});

test("1.0 beats 1.0rc4, and nb10 beats nb8", (t) => {
  const box = new Sandbox(t);
  for (const name of ["a-1.0rc4", "a-1.0", "b-1.0nb8", "b-1.0nb10"]) box.pack(name);
  box.ok("pkg_add", ["a", "b"]);
  assert.deepEqual(box.installed(), ["a-1.0", "b-1.0nb10"]);
});

test("foo-part and foo are unrelated", (t) => {
  const box = new Sandbox(t);
  for (const name of ["foo-part-1.0", "foo-100dpi-1.0", "foo-1.0"]) box.ok("pkg_add", [box.pack(name)]);
  box.ok("pkg_delete", ["foo"]);
  assert.deepEqual(box.installed(), ["foo-100dpi-1.0", "foo-part-1.0"]);
});

test("a dependency that pkg_add -p pulls in lands in the new prefix too", (t) => {
  const box = new Sandbox(t);
  box.pack("lib-1.0", { files: { l: "l" } });
  box.ok("pkg_add", ["-p", "new", box.pack("app-1.0", { files: { a: "a" }, depends: ["lib"] })]);
  assert.deepEqual([box.files(), fs.readdirSync(`${box.dir}/new`)], [[], ["a", "l"]]);
});
