import { test } from "node:test";
import { FaultTrial } from "../../support/faults";
import { Sandbox } from "../../support/sandbox";
import { packFirstVersions, readyToUpgrade } from "./suite";

test("an I/O error at any step of an upgrade gives exit 1 and the old state", (t) => {
  new FaultTrial(readyToUpgrade(new Sandbox(t)), "pkg_add", ["-u", "app"]).failEverywhere(t);
});

test("an I/O error at any step of an add or a delete gives exit 1 and the old state", (t) => {
  const [empty, full] = [new Sandbox(t), new Sandbox(t)];
  for (const box of [empty, full]) packFirstVersions(box);
  new FaultTrial(empty, "pkg_add", ["lib"]).failEverywhere(t);
  full.ok("pkg_add", ["lib"]);
  new FaultTrial(full, "pkg_delete", ["lib"]).failEverywhere(t);
});
