import assert from "node:assert/strict";
import { test } from "node:test";
import { parseMtree } from "../../lib/plist/mtree";
import { LAYOUTS } from "../support/saved";
import { needs, Sandbox } from "../support/sandbox";

const read = (text) =>
  parseMtree(Buffer.from(text), "dirs").map(({ name, attributes: { mode, owner, group } }) =>
    [name, mode, owner, group].map((field) => field ?? "-").join(" "),
  );

const CLASSIC = `# The classic, nested form.
/set type=dir uname=root gname=wheel mode=0755
.
bin
..
share   mode=0750 # a comment
    README type=file
    my\\040docs gid=7
    ..
..
/unset uname gname
var
..
`;
const DIRECTORIES = [
  ". 0755 root wheel",
  "bin 0755 root wheel",
  "share 0750 root wheel",
  "share/my docs 0755 root 7",
  "var 0755 - -",
];

test("the nested form gives its directories, and passes over files", () => {
  assert.deepEqual(read(CLASSIC), DIRECTORIES);
});

for (const [how, save] of Object.entries(LAYOUTS)) {
  test(`an mtree file with ${how} reads the same`, () => assert.deepEqual(read(save(CLASSIC)), DIRECTORIES));
}

test("full paths, continued lines and escapes", () => {
  assert.deepEqual(read("./a/b type=dir \\\n  mode=u=rwx,go=rx\n./caf\\303\\251\\s\\#1 type=dir\n"), [
    "a/b u=rwx,go=rx - -",
    "café #1 - - -",
  ]);
  assert.deepEqual(read("./caf\\M-C\\M-)\\M^A\\^A type=dir\n"), ["café\udc81\x01 - - -"]);
});

test("what bsdtar writes is read", needs("bsdtar"), (t) => {
  const box = new Sandbox(t);
  box.write({ "a b/é#": { directory: true, mode: 0o700 }, "a b/file": "", c: { directory: true, mode: 0o1777 } });
  for (const format of ["mtree", "mtree-classic"]) {
    const { stdout } = box.ok("bsdtar", ["-cf", "-", "--format", format, "-C", box.prefix, "."], {
      env: { LC_ALL: "C.UTF-8" },
    });
    const found = parseMtree(Buffer.from(stdout), format).map(({ name, attributes }) => [
      name,
      Number.parseInt(attributes.mode, 8),
    ]);
    assert.deepEqual(
      Object.fromEntries(found),
      Object.fromEntries([".", "a b", "a b/é#", "c"].map((name) => [name, box.mode(name)])),
    );
  }
});

test("every fault is named with its line", () => {
  const text = "/set type=dir\n./../up\n/etc\n./ok mode=999\n./nul\\000\n./typo type=directory\n./spaced mode = 700\n";
  assert.throws(() => read(text), {
    details: [
      "dirs:2: ../up leaves the prefix",
      "dirs:3: /etc leaves the prefix",
      "dirs:4: '999' is not a mode",
      "dirs:5: a name holds a NUL byte",
      "dirs:6: 'directory' is not a type; a directory is type=dir",
      "dirs:7: '=' is not KEYWORD=VALUE; leave out the blanks around =",
    ],
  });
});
