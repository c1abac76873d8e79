import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { NEEDS_ROOT, Sandbox, snapshot, writeTree } from "../support/sandbox";

const V1 = { "bin/tool": "one", "share/same": "same", "share/old": "old", "lib/x": "x1" };
const V2 = { "bin/tool": "two", "share/same": "same", "share/new": "new", "lib/x": "x2" };
const V3 = { ...V2, "bin/tool": "three" };

/** A sandbox with tool-1.0 installed, and a way to make updates of it outside the depot. */
function withBase(t, options = {}) {
  const box = new Sandbox(t);
  const base = box.pack("tool-1.0", { files: V1, ...options });
  box.ok("pkg_add", [base]);
  let count = 0;
  const update = (version, files, only = [], more = {}) =>
    box.pack(`tool-${version}`, {
      files,
      file: `${box.dir}/updates/${count++}/tool-${version}.from-1.0.tgz`,
      args: ["--update-from", base, ...only.flatMap((path) => ["--only", path])],
      ...more,
    });
  return { box, base, update };
}

const members = (box, file) => box.ok("tar", ["tzf", file]).stdout.trim().split("\n");
const payload = (box, file) => members(box, file).filter((name) => !name.startsWith("+"));
const contents = (box) => Object.fromEntries(box.files().map((name) => [name, box.read(name)]));

test("an update holds only what changed, and -u applies it", (t) => {
  const { box, update } = withBase(t);
  const file = update("2.0", V2);
  assert.deepEqual(payload(box, file), ["bin/tool", "share/new", "lib/x"]);
  assert.equal(members(box, file).includes("+CONTENTS"), false);
  box.fails("pkg_add", [file], /is an update of tool-1\.0; -u applies it/);
  box.ok("pkg_add", ["-u", file]);
  assert.deepEqual([contents(box), box.installed()], [V2, ["tool-2.0"]]);
  box.ok("pkg_admin", ["check"]);
  assert.match(box.ok("pkg_add", ["-u", file]).stderr, /already installed/);
  box.ok("pkg_delete", ["tool"]);
  assert.deepEqual(box.files(), []);
});

test("an installed name serves as the base, also where the package was relocated", (t) => {
  const box = new Sandbox(t);
  box.ok("pkg_add", ["-p", box.path("moved"), box.pack("tool-1.0", { files: V1 })]);
  const file = box.pack("tool-2.0", { files: V2, args: ["--update-from", "tool"], file: `${box.dir}/u.tgz` });
  assert.deepEqual(payload(box, file), ["bin/tool", "share/new", "lib/x"]);
  box.ok("pkg_add", ["-u", file]);
  assert.deepEqual(
    box.files(),
    Object.keys(V2)
      .sort()
      .map((name) => `moved/${name}`),
  );
  box.ok("pkg_admin", ["check"]);
});

test("on any other base an update is refused, naming the one that it needs", (t) => {
  const { box, update } = withBase(t);
  const file = update("2.0", V2);
  const refused = (message) => {
    const before = box.state();
    box.fails("pkg_add", ["-u", file], message);
    assert.deepEqual(box.state(), before);
  };
  fs.rmSync(box.path("share/same"));
  refused(/needs tool-1\.0 as it was built, but .*share\/same is missing/);
  box.ok("pkg_add", [
    "-U",
    box.pack("tool-1.0", { files: { ...V1, "share/same": "other build" }, file: `${box.dir}/b.tgz` }),
  ]);
  refused(/share\/same is not as it expects/);
  box.ok("pkg_add", ["-u", box.pack("tool-1.5", { files: V1 })]);
  refused(/needs tool-1\.0, but tool-1\.5 is installed/);
  box.ok("pkg_delete", ["tool"]);
  refused(/needs tool-1\.0, but it is not installed/);
});

test("an update back to an older version needs -U", (t) => {
  const { box, update } = withBase(t);
  const file = update("0.9", V2);
  box.fails("pkg_add", ["-u", file], /back to tool-0\.9; -U allows that/);
  box.ok("pkg_add", ["-U", file]);
  assert.deepEqual([contents(box), box.installed()], [V2, ["tool-0.9"]]);
});

test("pkg_create refuses updates that make no sense", (t) => {
  const { box, base, update } = withBase(t);
  writeTree(box.dir, { PLIST: "bin/tool\n" });
  const create = ["-c", "-c", "-d", "-d", "-f", "PLIST", "-p", box.prefix];
  box.fails("pkg_create", [...create, "--update-from", base, "other-2.0"], /another package/);
  box.fails("pkg_create", [...create, "--update-from", update("2.0", V2), "tool-3.0"], /is itself an update/);
  box.fails("pkg_create", [...create, "--only", "bin", "tool-2.0"], /--only needs --update-from/, { status: 2 });
  box.fails("pkg_create", [...create, "--update-from", base, "--only", "bi", "tool-2.0"], /has nothing at .*\/bi$/m);
  box.fails("pkg_create", [...create, "--update-from", base, base], /is a full package/);
  box.fails("pkg_create", [...create, "--update-from", "absent", "tool-2.0"], /absent/);
});

test("an update keeps an edit and resets a mode, as the full package does", (t) => {
  const { box, update } = withBase(t);
  box.write({ "bin/tool": "mine" });
  const mode = box.mode("share/same");
  fs.chmodSync(box.path("share/same"), 0o600);
  box.ok("pkg_add", ["-u", update("2.0", V2)]);
  assert.deepEqual([box.read("bin/tool"), box.read("bin/tool.pkgnew"), box.mode("share/same")], ["mine", "two", mode]);
});

for (const isIndexed of [false, true]) {
  test(`a depot's update is used where it fits, and never as a package (${isIndexed ? "" : "no "}summary)`, (t) => {
    const { box, base, update } = withBase(t);
    const index = () => isIndexed && box.ok("pkg_admin", ["index", box.depot]);
    const source = (...args) => box.json("pkg_add", args).changes.map(({ location }) => location.split("/").at(-1));
    fs.copyFileSync(update("2.0", V2), `${box.depot}/tool-2.0.from-1.0.tgz`);
    fs.copyFileSync(update("3.0", V3, ["bin"]), `${box.depot}/tool-3.0.from-1.0.tgz`);
    index();
    assert.deepEqual(source("-u"), ["tool-2.0.from-1.0.tgz"]);
    assert.deepEqual(contents(box), V2);
    box.ok("pkg_delete", ["tool"]);
    assert.deepEqual(source("tool"), ["tool-1.0.tgz"]);
    box.pack("tool-2.0", { files: V2 });
    index();
    assert.deepEqual(source("-nu", "tool"), ["tool-2.0.from-1.0.tgz"]);
    fs.rmSync(box.path("share/same"));
    assert.deepEqual(source("-u", "tool"), ["tool-2.0.tgz"]);
    assert.deepEqual(contents(box), V2);
    box.ok("pkg_add", ["-U", base]);
    assert.deepEqual(source("-uf", "tool"), ["tool-2.0.tgz"]);
  });
}

test("an update under a full package's name is not taken for it", (t) => {
  const { box, update } = withBase(t);
  fs.copyFileSync(update("2.0", V2), `${box.depot}/tool-2.0.tgz`);
  box.ok("pkg_delete", ["tool"]);
  box.fails("pkg_add", ["tool-2.0"], /update of tool-1\.0, not a full package/);
  box.ok("pkg_add", ["tool"]);
  assert.deepEqual(box.installed(), ["tool-1.0"]);
});

test("a partial update changes its paths and leaves the version", (t) => {
  const { box, update } = withBase(t);
  const file = update("2.0", { ...V2, "share/sub/deep": "deep" }, ["share"], { list: ["bin/tool", "lib/x", "share"] });
  assert.deepEqual(payload(box, file), ["share/new", "share/sub/deep"]);
  box.ok("pkg_add", ["-u", file]);
  assert.deepEqual(box.installed(), ["tool-1.0"]);
  assert.deepEqual(contents(box), {
    "bin/tool": "one",
    "lib/x": "x1",
    "share/new": "new",
    "share/same": "same",
    "share/sub/deep": "deep",
  });
  box.ok("pkg_admin", ["check"]);
  assert.equal(box.ok("pkg_info", ["-Fe", box.path("share/new")]).stdout, "tool-1.0\n");
  assert.equal(box.ok("pkg_delete", ["tool"]).stderr, "");
  assert.deepEqual([box.files(), box.exists("share")], [[], false]);
});

test("a file is not replaced by an older one without -f, and the skip is reported", (t) => {
  const { box, update } = withBase(t);
  const older = update("2.0", V2, ["bin", "lib"]);
  box.ok("pkg_add", ["-u", update("3.0", V3, ["bin"])]);
  assert.match(box.ok("pkg_add", ["-u", older]).stderr, /skipping .*bin\/tool, which is from the newer version 3\.0/);
  assert.deepEqual([box.read("bin/tool"), box.read("lib/x")], ["three", "x2"]);
  box.ok("pkg_add", ["-uf", older]);
  assert.equal(box.read("bin/tool"), "two");
  box.ok("pkg_admin", ["check"]);
});

test("an upgrade keeps what a later partial update brought, until it catches up", (t) => {
  const { box, update } = withBase(t);
  const v3 = { ...V3, "bin/sub/extra": "extra" };
  const older = update("1.5", V2, ["lib"], { list: ["lib", "lib/x", "bin/tool"] });
  box.ok("pkg_add", ["-u", update("3.0", v3, ["bin"], { list: ["bin", "lib/x", "share"] })]);
  assert.match(box.ok("pkg_add", ["-u", box.pack("tool-2.0", { files: V2 })]).stderr, /skipping .*bin\/tool/);
  assert.deepEqual(contents(box), v3);
  assert.match(box.read(`${box.db}/tool-2.0/+CONTENTS`), /^@pkgdir bin\/sub$/m);
  assert.match(box.ok("pkg_add", ["-u", older]).stderr, /skipping .*lib\/x.* 2\.0[^]*needs no change/);
  box.ok("pkg_admin", ["check"]);
  assert.equal(box.ok("pkg_add", ["-u", box.pack("tool-3.0", { files: v3 })]).stderr, "");
  assert.doesNotMatch(box.read(`${box.db}/tool-3.0/+CONTENTS`), /bsd-pkg:from/);
});

test("a full update does not build on a file whose mode a partial one changed", (t) => {
  const { box, update } = withBase(t);
  box.ok("pkg_add", ["-u", update("1.5", { ...V1, "share/same": { text: "same", mode: 0o600 } }, ["share"])]);
  box.fails("pkg_add", ["-u", update("2.0", V2)], /share\/same is from the update to 1\.5/);
});

test("a partial update needs its dependencies, and comes alone", (t) => {
  const { box, update } = withBase(t);
  box.fails("pkg_add", ["-u", update("2.0", V2, ["bin"], { depends: ["zlib>=1"] })], /needs zlib>=1, which is not/);
  box.fails("pkg_add", ["-u", update("2.0", V2, ["bin"]), update("2.0", V2, ["lib"])], /one by one/);
});

test("%F still means a file that a partial update removed", (t) => {
  const list = ["share/same", "share/old", "@unexec echo %F"];
  const { box, update } = withBase(t, { list });
  box.ok("pkg_add", ["-u", update("2.0", V2, ["share/old"], { list: ["share/same"] })]);
  box.ok("pkg_create", ["--from-installed", "tool", "again.tgz"]);
  assert.equal(box.ok("pkg_delete", ["tool"]).stdout, "share/old\n");
  box.ok("pkg_add", ["again.tgz"]);
  assert.equal(box.ok("pkg_delete", ["tool"]).stdout, "share/old\n");
});

test("--repair --only restores just those paths", (t) => {
  const { box, update } = withBase(t);
  for (const name of ["bin/tool", "share/old", "lib/x"]) fs.rmSync(box.path(name));
  box.ok("pkg_add", ["--repair", "--only", "share", "--only", box.path("lib/x"), "tool"]);
  assert.deepEqual(box.files(), ["lib/x", "share/old", "share/same"]);
  box.fails("pkg_add", ["--repair", "--only", "sbin", "tool"], /has nothing at .*sbin/);
  const partial = update("2.0", V2, ["lib"]);
  box.ok("pkg_add", ["-u", partial]);
  fs.rmSync(box.path("lib/x"));
  assert.match(box.ok("pkg_add", ["--repair", "tool"]).stderr, /skipping .*lib\/x, which is from the update to 2\.0/);
  box.ok("pkg_add", ["-u", partial]);
  assert.deepEqual(contents(box), { ...V1, "lib/x": "x2" });
});

test("--from-installed packs a package again, as it now is", (t) => {
  const list = ["@mode 644", ...Object.keys(V1), "@pkgdir var/empty"];
  const { box } = withBase(t, { list, display: "Hello\n" });
  box.write({ "bin/tool": { text: "patched", mode: 0o700 } });
  const before = snapshot(box.prefix);
  box.ok("pkg_create", ["--from-installed", "tool"]);
  box.ok("pkg_delete", ["-f", "tool"]);
  assert.equal(box.ok("pkg_add", [`${box.dir}/tool-1.0.tgz`]).stdout, "Hello\n");
  assert.deepEqual(snapshot(box.prefix), before);
  fs.rmSync(box.path("lib/x"));
  box.fails("pkg_create", ["--from-installed", "tool"], /lib\/x: no such file/);
  box.pack("toolbox-1.0", { file: `${box.dir}/toolbox-1.0.tgz` });
  box.ok("pkg_add", ["toolbox-1.0.tgz"]);
  box.fails("pkg_create", ["--from-installed", "tool*"], /means several packages/, { status: 2 });
});

test("--from-installed keeps a changed owner", NEEDS_ROOT, (t) => {
  const { box } = withBase(t, { list: ["@owner root", ...Object.keys(V1)] });
  fs.chownSync(box.path("share/old"), 1, 0);
  const before = snapshot(box.prefix);
  box.ok("pkg_create", ["--from-installed", "tool"]);
  box.ok("pkg_delete", ["tool"]);
  box.ok("pkg_add", [`${box.dir}/tool-1.0.tgz`]);
  assert.deepEqual(snapshot(box.prefix), before);
});

for (const name of ["tool-1.0", "tool-1.0nb1"]) {
  test(`--from-installed --update-from packs the local changes as ${name}`, (t) => {
    const { box, base } = withBase(t);
    box.write({ "bin/tool": "patched" });
    fs.rmSync(box.path("share/old"));
    const wanted = contents(box);
    const file = `${name}.from-1.0.tgz`;
    box.ok("pkg_create", ["--from-installed", "tool", "--update-from", "tool", file]);
    assert.deepEqual(payload(box, file), ["bin/tool"]);
    box.ok("pkg_delete", ["-f", "tool"]);
    box.ok("pkg_add", [base]);
    box.ok("pkg_add", ["-u", file]);
    assert.deepEqual([contents(box), box.installed()], [wanted, [name]]);
    box.ok("pkg_admin", ["check"]);
  });
}

test("a repair refuses a file that is not the installed package", (t) => {
  const { box, base, update } = withBase(t);
  box.pack("tool-1.0", { files: { ...V1, "lib/x": "rebuilt" } });
  box.fails("pkg_add", ["--repair", "tool"], /another build than the installed one: .*lib\/x differs/);
  box.ok("pkg_add", ["--repair", "--only", "bin", "tool"]);
  fs.copyFileSync(update("1.0", V2), base);
  box.fails("pkg_add", ["--repair", "tool"], /is an update; a repair needs the full package/);
  box.pack("other-1.0", { file: base });
  box.fails("pkg_add", ["--repair", "tool"], /holds other-1\.0, not tool-1\.0/);
});

test("an update that is stripped of its mark is refused as damaged", (t) => {
  const { box, update } = withBase(t);
  box.ok("tar", ["xzf", update("2.0", V2)]);
  fs.renameSync(`${box.dir}/+UPDATE_CONTENTS`, `${box.dir}/+CONTENTS`);
  box.ok("tar", ["czf", "bare.tgz", "+CONTENTS", "+COMMENT", "+DESC", "bin/tool", "share/new", "lib/x"]);
  box.fails("pkg_add", ["-u", "bare.tgz"], /share\/same is listed but not packed/);
});
