import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { test } from "node:test";
import { addFails, packNamed, sampleDepot, takeInstalled } from "../support/depots";
import { Sandbox, writeTree } from "../support/sandbox";

const OFFLINE = { PKG_PATH: "" };

test("a bundle", async (t) => {
  const box = sampleDepot(t);
  packNamed(box, "unrelated-1.0");
  const make = (file) => box.ok("pkg_admin", ["bundle", "-o", file, "app"], { env: { SOURCE_DATE_EPOCH: "1000000" } });
  make("all.tar");
  const bytes = fs.readFileSync(`${box.dir}/all.tar`);

  await t.test("is a plain tar of the packages and what they need, the same each time", () => {
    assert.equal(box.ok("tar", ["tf", "all.tar"]).stdout, "+BUNDLE\nlib-1.0.tgz\napp-1.0.tgz\n");
    make("again.tar");
    assert.deepEqual(fs.readFileSync(`${box.dir}/again.tar`), bytes);
  });

  await t.test("installs from a file with no depot, and dependencies count as automatic", () => {
    box.ok("pkg_add", ["all.tar"], { env: OFFLINE });
    assert.match(box.ok("pkg_info", ["-u"]).stdout, /^app-1.0 .*\n$/);
    takeInstalled(box, "app-1.0", "lib-1.0");
  });

  await t.test("goes through a pipe, also with -v", () => {
    box.ok("sh", ["-c", "pkg_admin -v bundle -o - app | PKG_PATH= pkg_add -"]);
    takeInstalled(box, "app-1.0", "lib-1.0");
  });

  await t.test("leaves alone a dependency that is already met", () => {
    box.ok("pkg_add", [packNamed(box, "lib-2.0", { file: `${box.dir}/lib-2.0.tgz` })]);
    box.ok("pkg_add", ["all.tar"], { env: OFFLINE });
    takeInstalled(box, "app-1.0", "lib-2.0");
  });

  await t.test("that is cut short changes nothing", async () => {
    for (const length of [600, bytes.indexOf("app-1.0.tgz\0"), bytes.length - 1500]) {
      writeTree(box.dir, { "cut.tar": bytes.subarray(0, length) });
      await addFails(box, ["cut.tar"], OFFLINE, /cut.tar.*(cut short|lacks app-1.0.tgz)/);
    }
  });

  await t.test("is not written where something is missing", () => {
    packNamed(box, "needy-1.0", { depends: ["absent>=1"] });
    box.fails("pkg_admin", ["bundle", "-o", "none.tar", "needy"], /absent>=1/);
    box.fails("pkg_admin", ["bundle", "-o", "none.tar", "apq"], /did you mean app\?/);
    box.fails("pkg_admin", ["bundle", "app"], /needs -o FILE/, { status: 2 });
    assert.equal(box.exists(`${box.dir}/none.tar`), false);
  });
});

test("--volume-size splits between packages, and the volumes install together or in turn", (t) => {
  const box = new Sandbox(t);
  const names = ["base-1", "mid-1", "top-1"];
  for (const [index, name] of names.entries())
    box.pack(name, { files: { [name]: randomBytes(20_000) }, depends: names.slice(0, index) });
  const split = (size) => ["bundle", "-o", "set.tar", "--volume-size", size, "top"];
  box.fails("pkg_admin", split("10k"), /base-1.tgz alone needs a volume of \d+ bytes/);
  assert.equal(box.ok("pkg_admin", split("48k")).stdout, "set.tar.1\nset.tar.2\n");
  for (const volume of ["set.tar.1", "set.tar.2"]) assert.ok(fs.statSync(`${box.dir}/${volume}`).size <= 48 * 1024);

  box.fails("pkg_add", ["set.tar.2"], /base-1.*set.tar.2 is volume 2 of a bundle; add the earlier/s, { env: OFFLINE });
  for (const runs of [[["set.tar.2", "set.tar.1"]], [["set.tar.1"], ["set.tar.2"]]]) {
    for (const volumes of runs) box.ok("pkg_add", volumes, { env: OFFLINE });
    assert.deepEqual(box.files(), names);
    assert.match(box.ok("pkg_info", ["-u"]).stdout, /^top-1 .*\n$/);
    box.ok("pkg_delete", ["-a"]);
  }
});
