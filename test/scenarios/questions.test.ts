// pkg_info --search, --outdated, --tree and --why, and the nearest names.

import assert from "node:assert/strict";
import { test } from "node:test";
import { packNamed } from "../support/depots";
import { Sandbox } from "../support/sandbox";

test("questions about a depot and a registry", async (t) => {
  const box = new Sandbox(t);
  packNamed(box, "zlib-1.9");
  packNamed(box, "png-1", { depends: ["zlib>=1"] });
  packNamed(box, "cairo-1", { depends: ["png>=1", "zlib>=1"] });
  packNamed(box, "viewer-1", { depends: ["cairo>=1", "png>=1"], args: ["-c", "-Shows PNG images"] });
  box.ok("pkg_add", ["viewer"]);
  const info = (args, env) => box.ok("pkg_info", args, { env }).stdout;

  await t.test("--outdated lists only what has a newer version", () => {
    assert.equal(info(["--outdated"]), "");
    for (const name of ["zlib-1.10", "png-1rc1", "cairo-doc-2"]) packNamed(box, name);
    assert.equal(info(["--outdated"]), "zlib-1.9            < zlib-1.10\n");
    assert.equal(info(["--outdated", "png"]), "");
    box.fails("pkg_info", ["--outdated"], /PKG_PATH is not set/, { status: 2, env: { PKG_PATH: "" } });
  });

  await t.test("--search looks at names and comments, with or without a summary", () => {
    const found =
      "png-1rc1            About png-1rc1\npng-1               About png-1\nviewer-1            Shows PNG images\n";
    assert.equal(info(["--search", "pNg"]), found);
    box.ok("pkg_admin", ["index", box.depot]);
    assert.equal(info(["--search", "pNg"]), found);
    assert.equal(box.fails("pkg_info", ["--search", ".*"], /^$/).stdout, "");
  });

  await t.test("--tree draws each package's needs once", () => {
    const tree = [
      "viewer-1",
      "|-- cairo-1",
      "|   |-- png-1",
      "|   |   `-- zlib-1.9",
      "|   `-- zlib-1.9",
      "`-- png-1 (see above)",
      "",
    ];
    assert.equal(info(["--tree", "viewer"]), tree.join("\n"));
    assert.equal(info(["--tree", "png"], { LANG: "C.UTF-8" }), "png-1\n└── zlib-1.9\n");
    const file = packNamed(box, "new-1", { depends: ["absent>=1"] });
    assert.equal(info(["--tree", file]), "new-1\n`-- absent>=1 (not installed)\n");
  });

  await t.test("a mistyped name gets the nearest", () => {
    for (const [command, ...args] of [
      ["pkg_add"],
      ["pkg_delete"],
      ["pkg_info"],
      ["pkg_info", "--why"],
      ["pkg_admin", "check"],
    ])
      box.fails(command, [...args, "veiwer"], /veiwer.*; did you mean viewer\?/);
    box.fails("pkg_add", ["-u", "zlib>=5"], /there is zlib-1.10, zlib-1.9/);
    box.fails("pkg_info", ["--serch", "x"], /did you mean --search\?/, { status: 2 });
  });

  await t.test("--why gives the chain from what was asked for", () => {
    assert.equal(info(["--why", "viewer"]), "viewer-1 was asked for.\n");
    assert.match(
      info(["--why", "zlib"]),
      /^zlib-1.9 is a dependency, needed by:\n {2}viewer-1 -> (cairo|png)-1 -> zlib-1.9\n$/,
    );
    box.ok("pkg_delete", ["viewer"]);
    assert.equal(info(["--why", "cairo"]), "cairo-1 came as a dependency, and nothing needs it any more.\n");
    assert.match(info(["--why", "png"]), /only cairo-1, which nobody asked for, still needs it/);
  });
});
