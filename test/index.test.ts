import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { CHECKOUT, Sandbox, writeTree } from "./support/sandbox";

const PAGE = fs.readFileSync(`${CHECKOUT}/docs/api.md`, "utf8");
const block = (language) => new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "ms").exec(PAGE)[1];

function project(t) {
  const box = new Sandbox(t);
  const cwd = `${box.dir}/project`;
  writeTree(cwd, { "example.mjs": block("js"), "node_modules/bsd-pkg-tools": { link: CHECKOUT } });
  return (...args) => box.ok(process.execPath, args, { cwd });
}

test("the example in docs/api.md prints what the page says, with the built package", (t) => {
  const { stdout, stderr } = project(t)("example.mjs");
  assert.deepEqual([stdout, stderr], [block("text"), ""]);
});

test("the page lists all that the package exports", (t) => {
  const exported = project(t)("-p", 'Object.keys(require("bsd-pkg-tools")).sort().join()').stdout.trim();
  const functions = PAGE.slice(0, PAGE.indexOf("## Example")).match(/(?<=^\| `)\w+/gm);
  assert.equal(exported, [...functions, "PkgError"].sort().join());
});
