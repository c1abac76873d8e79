import { test } from "node:test";
import { FaultTrial } from "../../support/faults";
import { Sandbox } from "../../support/sandbox";

function withUpdate(t, args) {
  const box = new Sandbox(t);
  const base = box.pack("tool-1.0", { files: { "bin/tool": "one", "bin/old": "one", "lib/same": "same" } });
  box.ok("pkg_add", [base]);
  const files = { "bin/tool": "two", "bin/new": "two", "lib/same": "same" };
  return [box, box.pack("tool-1.1", { files, args: ["--update-from", base, ...args], file: `${box.dir}/update.tgz` })];
}

test("an update package, killed before any change, recovers to the old state or the new", (t) => {
  const [box, update] = withUpdate(t, []);
  new FaultTrial(box, "pkg_add", ["-u", update]).killEverywhere(t);
});

test("a partial update, killed before any change, recovers to the old state or the new", (t) => {
  const [box, update] = withUpdate(t, ["--only", "bin"]);
  new FaultTrial(box, "pkg_add", ["-u", update]).killEverywhere(t);
});

test("a change of subpackages, killed before any change, recovers to the old state or the new", (t) => {
  const box = new Sandbox(t);
  box.pack("tool-1.0", {
    files: { "bin/tool": "tool", "doc/guide": "guide", "include/tool.h": "header" },
    list: [
      "bin/tool",
      "@subpackage doc",
      "doc/guide",
      "@dirrm doc",
      "@subpackage dev optional",
      "include/tool.h",
      "@exec :",
    ],
  });
  box.ok("pkg_add", ["tool"]);
  new FaultTrial(box, "pkg_add", ["--with", "dev", "--without", "doc", "tool"]).killEverywhere(t);
});
