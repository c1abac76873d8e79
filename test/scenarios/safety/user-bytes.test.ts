// A user's bytes are never lost.

import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { Sandbox, writeTree } from "../../support/sandbox";

const contents = (box) => Object.fromEntries(box.files().map((name) => [name, box.read(name)]));

test("an unowned file is adopted if it is the same, and saved if it is not", (t) => {
  const box = new Sandbox(t);
  box.write({ same: "same" });
  assert.equal(box.ok("pkg_add", [box.pack("one-1", { files: { same: "same" } })]).stderr, "");
  box.write({ other: "mine", "other.pkgsave": "older" });
  assert.match(
    box.ok("pkg_add", [box.pack("two-1", { files: { other: "packaged" } })]).stderr,
    /other belongs to no package, and is now \S+other\.pkgsave\.1/,
  );
  assert.deepEqual(contents(box), {
    same: "same",
    other: "packaged",
    "other.pkgsave": "older",
    "other.pkgsave.1": "mine",
  });
});

test("a @config file that the user had already written stays, on add and on upgrade", (t) => {
  const box = new Sandbox(t);
  box.write({ a: "my a", b: "my b" });
  box.ok("pkg_add", [box.pack("tool-1", { files: { a: "a" }, list: ["@config a"] })]);
  box.ok("pkg_add", ["-u", box.pack("tool-2", { files: { a: "a", b: "b" }, list: ["@config a", "@config b"] })]);
  assert.deepEqual(contents(box), { a: "my a", "a.pkgnew": "a", b: "my b", "b.pkgnew": "b" });
  box.ok("pkg_delete", ["tool"]);
  assert.deepEqual(contents(box), { a: "my a", b: "my b" });
});

test("under @option preserve a displaced file follows upgrades, and comes back on delete", (t) => {
  const box = new Sandbox(t);
  box.write({ kept: "mine", dropped: "mine too" });
  box.ok("pkg_add", [
    box.pack("tool-1", { files: { kept: "one", dropped: "one" }, list: ["@option preserve", "kept", "dropped"] }),
  ]);
  assert.equal(box.read(".kept.tool-1.backup"), "mine");
  box.ok("pkg_add", ["-u", box.pack("tool-2", { files: { kept: "two" }, list: ["@option preserve", "kept"] })]);
  assert.deepEqual(contents(box), { ".kept.tool-2.backup": "mine", kept: "two", dropped: "mine too" });
  box.ok("pkg_delete", ["tool"]);
  assert.deepEqual(contents(box), { kept: "mine", dropped: "mine too" });
  box.ok("pkg_add", ["tool-2"]);
  box.ok("pkg_add", ["-u", box.pack("tool-3", { files: { kept: "three" } })]);
  assert.equal(box.read("kept.pkgsave"), "mine", "a version without the option cannot restore it");
});

test("an edited file is left alone on upgrade, and a changed one goes beside it", (t) => {
  const box = new Sandbox(t);
  const pack = (version) =>
    box.pack(`tool-${version}`, {
      files: { steady: "same", "it moves": `v${version}`, ...(version === 1 && { obsolete: "v1" }) },
    });
  box.ok("pkg_add", [pack(1)]);
  box.write({ steady: "edit", "it moves": "edit", obsolete: "edit" });
  const { stderr } = box.ok("pkg_add", ["-u", pack(2)]);
  assert.deepEqual(contents(box), { steady: "edit", "it moves": "edit", "it moves.pkgnew": "v2", obsolete: "edit" });
  assert.match(box.sh(/compare with: (.*)/.exec(stderr)[1]).stdout, /^-edit$[^]*^\+v2$/m, "the printed command works");

  box.ok("pkg_add", ["-u", pack(3)]);
  assert.equal(box.read("it moves.pkgnew"), "v3", "an unedited .pkgnew is replaced");
  box.write({ "it moves.pkgnew": "half merged" });
  box.ok("pkg_add", ["-u", pack(4)]);
  assert.deepEqual([box.read("it moves.pkgnew"), box.read("it moves.pkgnew.1")], ["half merged", "v4"]);

  box.ok("pkg_add", ["-u", "-f", pack(5)]);
  assert.deepEqual(
    ["it moves", "it moves.pkgsave", "steady", "steady.pkgsave"].map((name) => box.read(name)),
    ["v5", "edit", "same", "edit"],
  );
});

test("a delete keeps edited files with a warning and exit 0, unless -f; a @volatile file goes", (t) => {
  const box = new Sandbox(t);
  const files = {
    same: "text",
    sameSize: "text",
    link: { link: "same" },
    nowLink: "text",
    nowDirectory: "text",
    log: "text",
  };
  box.pack("tool-1", { files, list: ["same", "sameSize", "link", "nowLink", "nowDirectory", "@volatile log"] });
  const addAndEdit = () => {
    box.sh("rm -rf system/prefix/*");
    box.ok("pkg_add", ["tool"]);
    for (const name of ["link", "nowLink", "nowDirectory"]) fs.rmSync(box.path(name));
    box.write({
      sameSize: "TEXT",
      link: { link: "elsewhere" },
      nowLink: { link: "same" },
      "nowDirectory/mine": "mine",
      log: "grown",
    });
  };
  addAndEdit();
  assert.equal(box.ok("pkg_delete", ["tool"]).stderr.match(/warning: .* so it is kept/g).length, 4);
  assert.deepEqual([box.installed(), box.files()], [[], ["link", "nowDirectory/mine", "nowLink", "sameSize"]]);
  addAndEdit();
  assert.match(box.ok("pkg_delete", ["-f", "tool"]).stderr, /sameSize was edited, and is removed because of -f/);
  assert.deepEqual(box.files(), ["nowDirectory/mine"]);
});

test("a @volatile file keeps what it has gathered through an upgrade", (t) => {
  const box = new Sandbox(t);
  const pack = (version) =>
    box.pack(`game-${version}`, {
      files: { scores: `none ${version}` },
      list: [`@mode 6${version}4`, "@volatile scores"],
    });
  box.ok("pkg_add", [pack(1)]);
  box.write({ scores: "9000" });
  box.ok("pkg_add", ["-u", pack(2)]);
  assert.deepEqual([box.read("scores"), box.mode("scores")], ["9000", 0o624]);
});

test("a user's file where a directory is needed is refused before any script runs", (t) => {
  const box = new Sandbox(t);
  box.write({ share: "mine" });
  box.pack("tool-1", { files: { "share/a": "a" }, install: `#!/bin/sh\ntouch ${box.prefix}/ran\n` });
  box.fails("pkg_add", ["-f", "tool"], /share is a regular file, where a directory is needed/);
  assert.deepEqual(contents(box), { share: "mine" });
});

test("a name of 255 bytes still gets a .pkgsave", (t) => {
  const box = new Sandbox(t);
  const name = "n".repeat(255);
  box.write({ [name]: "mine" });
  box.ok("pkg_add", [box.pack("tool-1", { files: { [name]: "packaged" } })]);
  assert.deepEqual(contents(box), { [name]: "packaged", [`${"n".repeat(247)}.pkgsave`]: "mine" });
});

test("a file whose record has no checksum is not taken for unedited", (t) => {
  const box = new Sandbox(t);
  writeTree(`${box.db}/tool-1`, { "+CONTENTS": `@name tool-1\n@cwd ${box.prefix}\nconf\nplain\n` });
  box.write({ conf: "mine", plain: "mine too" });
  box.ok("pkg_add", [
    "-u",
    box.pack("tool-2", { files: { conf: "two", plain: "two" }, list: ["@config conf", "plain"] }),
  ]);
  assert.deepEqual(contents(box), { conf: "mine", "conf.pkgnew": "two", plain: "two", "plain.pkgsave": "mine too" });
});
