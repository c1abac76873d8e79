import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { NEEDS_SHARED, Sandbox, SHARED, snapshot, writeTree } from "../support/sandbox";

/** A sandbox whose `root` is a system as the original tools left it, and the commands under -P. */
function adopted(t, year) {
  const box = new Sandbox(t);
  const root = `${box.dir}/root`;
  fs.mkdirSync(root);
  box.ok("tar", ["xpzf", `${SHARED}/interop/${year}/installed-root.tar.gz`, "-C", root]);
  box.env.PKG_DBDIR = "/var/db/pkg";
  const ok = (command, ...args) => box.ok(command, ["-P", root, ...args]);
  const files = () =>
    Object.entries(snapshot(`${root}/opt/demo`)).flatMap(([name, state]) =>
      state.startsWith("directory") ? [] : name,
    );
  return { box, root, ok, files };
}

for (const year of [1999, 2021]) {
  test(`the registry of ${year} is read as it stands, verified, and emptied`, NEEDS_SHARED, (t) => {
    const { box, root, ok, files } = adopted(t, year);
    const before = snapshot(root);
    assert.equal(ok("pkg_info").stdout, "greet-2.0           Greets people\nlibgreet-1.2nb1     Greeting functions\n");
    assert.equal(ok("pkg_info", "-Fe", "/opt/demo/lib/libgreet.sh.1").stdout, "libgreet-1.2nb1\n");
    assert.equal(ok("pkg_admin", "check").stdout, "");
    assert.deepEqual(snapshot(root), before);

    box.fails("pkg_delete", ["-P", root, "libgreet"], /greet-2.0/);
    const { stdout, stderr } = ok("pkg_delete", "-r", "libgreet");
    assert.match(stdout, /^deinstall greet-2.0 DEINSTALL /m);
    assert.equal(stderr, "");
    assert.deepEqual(files(), []);
    assert.equal(ok("pkg_info").stdout, "");
  });

  test(`a package of ${year} is upgraded in place, and an edit is noticed and kept`, NEEDS_SHARED, (t) => {
    const { box, root, ok, files } = adopted(t, year);
    writeTree(root, { "opt/demo/etc/greet.conf": "mine\n" });
    assert.match(
      box.fails("pkg_admin", ["-P", root, "check"], /^$/).stdout,
      /^greet-2.0: \S+greet.conf has changed.*\n$/,
    );
    box.pack("libgreet-2.0", { files: { "lib/libgreet.sh.2": "new\n" }, args: ["-I", "/opt/demo"] });
    ok("pkg_add", "-u", "libgreet");
    assert.equal(ok("pkg_info", "-qR", "libgreet-2.0").stdout, "greet-2.0\n\n");
    ok("pkg_delete", "greet");
    assert.deepEqual(files(), ["etc/greet.conf", "lib/libgreet.sh.2"]);
  });

  test(`the packages of ${year} install the tree that the originals installed`, NEEDS_SHARED, (t) => {
    const { box, root } = adopted(t, year);
    const fresh = `${box.dir}/fresh`;
    fs.mkdirSync(fresh);
    box.ok("pkg_add", ["-P", fresh, "-m", "Linux/x86_64", `${SHARED}/interop/${year}/greet-2.0.tgz`]);
    // pkg_install takes no notice of the list's @mode 640.
    fs.chmodSync(`${root}/opt/demo/etc/greet.conf`, 0o640);
    assert.deepEqual(snapshot(`${fresh}/opt/demo`), snapshot(`${root}/opt/demo`));
  });
}

test("pkg_info prints what pkg_install's printed", NEEDS_SHARED, (t) => {
  const { box, root } = adopted(t, 2021);
  const transcript = fs.readFileSync(`${SHARED}/interop/2021/pkg_info.txt`, "utf8");
  const replayed = [...transcript.matchAll(/^\$ pkg_info(.*)$/gm)].map(([line, args]) => {
    const { stdout, status } = box.sh(`pkg_info -P "$ROOT"${args}`, { env: { ROOT: root } });
    return `${line}\n${stdout}[exit ${status}]\n`;
  });
  assert.equal(replayed.join(""), transcript);
});
