import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { Sandbox } from "../support/sandbox";

const FILES = { tool: "tool", readme: "12345", html: "123", man: "1", example: "1234567", last: "last" };
const LIST = [
  "tool",
  "@subpackage doc",
  "readme",
  "@subpackage doc.html optional",
  "html",
  "@exec echo html in",
  "@unexec echo html out",
  "@subpackage doc.man",
  "man",
  "@subpackage examples optional",
  "example",
  "@subpackage",
  "last",
];

function withTool(t) {
  const box = new Sandbox(t);
  const pack = (version, more = {}) => box.pack(`tool-${version}`, { files: FILES, list: LIST, ...more });
  const parts = () =>
    box
      .files()
      .filter((name) => name !== "tool" && name !== "last")
      .join(" ");
  return { box, pack, parts, file: pack("1.0") };
}

test("pkg_add takes all but the optional parts, and --with and --without choose", (t) => {
  const { box, parts } = withTool(t);
  const cases = {
    "": "man readme",
    "--with examples": "example man readme",
    "--with doc": "man readme",
    "--with doc.*,examples": "example html man readme",
    "--without doc": "",
    "--without doc.man": "readme",
    "--without doc --with doc.man": "man",
  };
  for (const [options, expected] of Object.entries(cases)) {
    box.ok("pkg_add", [...options.split(" ").filter(Boolean), "tool"]);
    assert.deepEqual([parts(), box.exists("tool"), box.exists("last")], [expected, true, true], options);
    box.ok("pkg_admin", ["check"]);
    box.ok("pkg_delete", ["tool"]);
    assert.deepEqual(box.files(), []);
  }
});

test("parts come and go later, with their commands, and the record is as if chosen at once", (t) => {
  const { box, parts, file } = withTool(t);
  box.ok("pkg_add", ["--with", "doc.html", "--without", "doc.man", "tool"]);
  const atOnce = box.state();
  box.ok("pkg_delete", ["tool"]);
  assert.equal(box.ok("pkg_add", ["tool"]).stdout, "");
  assert.equal(box.ok("pkg_add", ["--with", "doc.html", "--without", "doc.man", file]).stdout, "html in\n");
  assert.deepEqual(box.state(), atOnce);
  assert.match(box.ok("pkg_add", ["--with", "doc.html", "tool"]).stderr, /needs no change/);
  fs.rmSync(file);
  assert.equal(box.ok("pkg_add", ["--without", "doc", "tool"]).stdout, "html out\n");
  assert.equal(parts(), "");
  box.ok("pkg_admin", ["check"]);
  box.fails("pkg_add", ["--with", "doc", "tool"], /no package tool-1\.0/);
});

test("a part is not taken from another build, or by a name that it does not have", (t) => {
  const { box, pack } = withTool(t);
  box.fails("pkg_add", ["--with", "exampels", "tool"], /no subpackage 'exampels'; did you mean examples/);
  box.ok("pkg_add", ["tool"]);
  box.fails("pkg_add", ["--without", "nothing", "tool"], /there are: doc, doc\.html, doc\.man, examples/);
  pack("1.0", { files: { ...FILES, tool: "rebuilt" } });
  box.fails("pkg_add", ["--with", "examples", "tool"], /another build/);
});

test("upgrades, updates, repairs and repacking keep the choice", (t) => {
  const { box, pack, parts } = withTool(t);
  box.ok("pkg_add", ["--with", "examples", "--without", "doc", "tool"]);
  const list = [...LIST, "@subpackage doc.pdf", "pdf", "@subpackage extra", "extra"];
  const files = { ...FILES, pdf: "pdf", extra: "extra" };
  const second = pack("2.0", { list, files });
  box.ok("pkg_add", ["-u"]);
  assert.equal(parts(), "example extra");
  const changed = { list, files: { ...files, readme: "new", example: "new" } };
  pack("3.0", { ...changed, args: ["--update-from", second], file: `${box.depot}/tool-3.0.from-2.0.tgz` });
  box.ok("pkg_add", ["-u"]);
  assert.deepEqual([parts(), box.read("example")], ["example extra", "new"]);
  pack("3.0", changed);
  box.ok("pkg_add", ["--repair", "tool"]);
  assert.equal(parts(), "example extra");
  assert.equal(box.json("pkg_create", ["--list", "--from-installed", "tool"]).files.length, 4);
});

test("a partial update passes over a part that is left out, and outlives a change of parts", (t) => {
  const { box, pack, parts, file } = withTool(t);
  box.ok("pkg_add", ["tool"]);
  const partial = pack("2.0", {
    files: { ...FILES, man: "new", example: "new", "more/man": "more" },
    list: [...LIST, "@subpackage doc.man", "more"],
    args: ["--update-from", file, "--only", "."],
    file: `${box.dir}/partial.tgz`,
  });
  box.ok("pkg_add", ["-u", partial]);
  box.ok("pkg_add", ["--with", "examples", "tool"]);
  assert.deepEqual([parts(), box.read("man"), box.read("example")], ["example man more/man readme", "new", "1234567"]);
  box.ok("pkg_add", ["--without", "doc.man", "tool"]);
  assert.deepEqual([parts(), box.exists("more")], ["example readme", false]);
  box.ok("pkg_admin", ["check"]);
});

test("pkg_info shows the parts with their sizes, installed or not", (t) => {
  const { box } = withTool(t);
  box.ok("pkg_add", ["tool"]);
  assert.deepEqual(box.json("pkg_info", ["tool"]).packages[0].subpackages, [
    { name: "doc", optional: false, installed: true, size: 5 },
    { name: "doc.html", optional: true, installed: false, size: 3 },
    { name: "doc.man", optional: false, installed: true, size: 1 },
    { name: "examples", optional: true, installed: false, size: 7 },
  ]);
  assert.match(box.ok("pkg_info", ["--subpackages", "tool"]).stdout, /examples\s.*7 bytes/);
});

test("a hard link works where its first name is in a part that is left out", (t) => {
  const box = new Sandbox(t);
  box.pack("tool-1.0", {
    files: { a: "text", b: { hardLink: "a" } },
    list: ["@subpackage x optional", "a", "@subpackage", "b"],
  });
  box.ok("pkg_add", ["tool"]);
  assert.deepEqual([box.files(), box.read("b")], [["b"], "text"]);
  box.ok("pkg_add", ["--with", "x", "tool"]);
  assert.equal(box.read("a"), "text");
  box.ok("pkg_admin", ["check"]);
});

test("@exec-update runs on an upgrade only, and only in the parts that are taken", (t) => {
  const box = new Sandbox(t);
  const list = ["tool", "@exec-update echo %F from $PKG_UPGRADE_FROM", "@subpackage x optional", "@exec-update echo x"];
  const [first, second] = ["1.0", "2.0"].map((version) => box.pack(`tool-${version}`, { files: FILES, list }));
  const runs = [[first], ["-U", first], ["-u", second], ["--repair", "tool"], ["-U", first]];
  assert.deepEqual(
    runs.map((args) => box.ok("pkg_add", args).stdout),
    ["", "", "tool from tool-1.0\n", "", ""],
  );
});

test("a selection names the parts of any package", (t) => {
  const { box, pack, parts } = withTool(t);
  box.ok("pkg_add", ["tool.doc"]);
  assert.equal(parts(), "man readme");
  pack("2.0");
  box.ok("pkg_add", ["tool.ex*", "tool.html"]);
  assert.deepEqual([parts(), box.installed()], ["example html man readme", ["tool-1.0"]]);
  box.ok("pkg_delete", ["tool"]);
  box.ok("pkg_add", ["tool.examples,r<2", "tool,r<2"]);
  assert.deepEqual([parts(), box.installed()], ["example man readme", ["tool-1.0"]]);
});
