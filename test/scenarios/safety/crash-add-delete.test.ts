import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { FaultTrial } from "../../support/faults";
import { CHANGES } from "../../support/interpose.cjs";
import { CHECKOUT, Sandbox } from "../../support/sandbox";
import { packFirstVersions } from "./suite";

test("the fault injector covers every call by which the commands change a file", () => {
  const harmless =
    /^(?:access|close|fstat|lstat|read|readFile|readdir|readlink|realpath|stat|statfs)Sync$|^(?:access|constants|createReadStream)$/;
  for (const command of ["pkg_add", "pkg_delete"]) {
    const code = fs.readFileSync(`${CHECKOUT}/dist/cli/${command}.js`, "utf8");
    const calls = new Set([...code.matchAll(/import_node_fs\d*\.(\w+)/g)].map(([, name]) => name));
    assert.ok(calls.has("renameSync"));
    assert.deepEqual(
      [...calls].filter((name) => !CHANGES.includes(name) && !harmless.test(name)),
      [],
    );
    assert.doesNotMatch(code, /\bFAULT\b|fs\/promises/);
  }
});

test("an add, killed before any change, recovers to the old state or the new", (t) => {
  const box = new Sandbox(t);
  packFirstVersions(box);
  box.write({ "bin/app": "the user's own" });
  new FaultTrial(box, "pkg_add", ["app"]).killEverywhere(t);
});

test("a delete, killed before any change, recovers to the old state or the new", (t) => {
  const box = new Sandbox(t);
  packFirstVersions(box);
  box.ok("pkg_add", ["app"]);
  box.write({ "etc/conf": "edited" });
  new FaultTrial(box, "pkg_delete", ["-d", "-r", "lib"]).killEverywhere(t);
});
