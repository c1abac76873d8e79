// The greet packages, as the tools of 1999 and of 2021 wrote them.

import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { NEEDS_SHARED, Sandbox, SHARED, snapshot } from "../support/sandbox";

const interop = (name) => `${SHARED}/interop/${name}`;
const REGISTRY = { env: { PKG_DBDIR: "/var/db/pkg" } };

/** Unpacks what the original tools left, and gives its root. */
function originalRoot(box, year) {
  fs.mkdirSync(`${box.dir}/original`);
  box.ok("tar", ["-xpzf", interop(`${year}/installed-root.tar.gz`), "-C", "original"]);
  return `${box.dir}/original`;
}

/** The packages of 2021 are for Linux on x86_64, which elsewhere takes -f. */
const ADD = process.platform === "linux" ? ["-m", "x86_64"] : ["-f"];

for (const year of [1999, 2021]) {
  test(`greet of ${year} installs as it did then, runs and deletes`, NEEDS_SHARED, (t) => {
    const box = new Sandbox(t);
    const root = `${box.dir}/root`;
    const added = box.ok("pkg_add", [...ADD, "-P", root, interop(`${year}/greet-2.0.tgz`)], REGISTRY).stdout;
    assert.match(
      added,
      /install greet-2.0 PRE-INSTALL \/opt\/demo\ninstall greet-2.0 POST-INSTALL \/opt\/demo\nRun greet to be greeted.\n$/,
    );
    const original = originalRoot(box, year);
    // pkg_install 20211115 does not apply the list's `@mode 640`.
    fs.chmodSync(`${original}/opt/demo/etc/greet.conf`, 0o640);
    assert.deepEqual(snapshot(`${root}/opt`), snapshot(`${original}/opt`));
    for (const name of [
      "greet-2.0/+CONTENTS",
      "greet-2.0/+COMMENT",
      "libgreet-1.2nb1/+CONTENTS",
      "libgreet-1.2nb1/+REQUIRED_BY",
    ])
      assert.equal(box.read(`${root}/var/db/pkg/${name}`), box.read(`${original}/var/db/pkg/${name}`));
    assert.equal(box.ok(`${root}/opt/demo/bin/hi`, ["you"]).stdout, "hello, you\n");
    box.fails("pkg_delete", ["-P", root, "libgreet"], /required by greet-2.0/, REGISTRY);
    const { stdout, stderr } = box.ok("pkg_delete", ["-P", root, "-r", "libgreet"], REGISTRY);
    assert.match(
      stdout,
      /deinstall greet-2.0 DEINSTALL \/opt\/demo\ndeinstall greet-2.0 POST-DEINSTALL \/opt\/demo\n$/,
    );
    assert.equal(stderr, "");
    // Only the list of 2021 counts on emptied directories going.
    assert.deepEqual(Object.keys(snapshot(`${root}/opt/demo`)), year === 1999 ? ["bin", "etc", "lib", "share"] : []);
  });

  test(`greet of ${year} works in a user's own prefix, in one step or two`, NEEDS_SHARED, (t) => {
    const box = new Sandbox(t);
    fs.cpSync(interop(year), box.depot, { recursive: true });
    box.withoutRoot().ok("pkg_add", [...ADD, "-p", box.prefix, "greet"]);
    assert.equal(box.ok(box.path("bin/salute")).stdout, "hello, world\n");
    const installed = snapshot(box.prefix);
    box.ok("pkg_delete", ["-A", "greet"]);
    assert.deepEqual([box.files(), box.installed()], [[], []]);
    box.ok("pkg_add", [...ADD, "-p", box.prefix, "-S"], {
      input: box.ok("pkg_add", ["-M", "-p", box.prefix, "greet"]).stdout,
    });
    assert.deepEqual(snapshot(box.prefix), installed);
  });
}

function transcript() {
  const text = fs.readFileSync(interop("2021/pkg_info.txt"), "utf8");
  return [...text.matchAll(/^\$ pkg_info(.*)\n([^]*?)\[exit (\d)\]$/gm)].map(([, line, stdout, status]) => ({
    args: line.replaceAll("'", "").split(" ").slice(1),
    stdout,
    status: Number(status),
  }));
}

test("pkg_info answers every command of the transcript as pkg_install did", NEEDS_SHARED, async (t) => {
  const box = new Sandbox(t);
  box.ok("pkg_add", [...ADD, "-P", "root", interop("2021/greet-2.0.tgz")], REGISTRY);
  assert.equal(transcript().length, 21);
  for (const [whose, root] of Object.entries({ our: "root", "pkg_install's": originalRoot(box, 2021) })) {
    for (const { args, ...expected } of transcript()) {
      await t.test(`${args.join(" ")} on ${whose} registry`, () => {
        const { stdout, status } = box.run("pkg_info", ["-K", `${root}/var/db/pkg`, ...args]);
        assert.deepEqual({ stdout, status }, expected);
      });
    }
  }
});

test("pkg_info says the same of a package file", NEEDS_SHARED, (t) => {
  const box = new Sandbox(t);
  const file = interop("2021/greet-2.0.tgz");
  const body = (text) => text.replace(/^Information for .*/, "");
  for (const { args, stdout } of transcript().filter(({ args }) => args.at(-1) === "greet"))
    assert.equal(body(box.ok("pkg_info", args.with(-1, file)).stdout), body(stdout), args.join(" "));
  assert.equal(box.ok("pkg_info", ["-qd", file]).stdout, "A small program that greets.\n\n");
});
