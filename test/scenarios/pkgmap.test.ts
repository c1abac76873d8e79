import assert from "node:assert/strict";
import fs from "node:fs";
import { userInfo } from "node:os";
import { test } from "node:test";
import { NEEDS_ROOT, NEEDS_SHARED, needs, Sandbox, SHARED, snapshot, writeTree } from "../support/sandbox";

const ME = `${userInfo().uid} ${userInfo().gid}`;
const TIME = 541295535;
const TEXTS = ["-c", "-Comment", "-d", "-Description"];

/** The last three fields of a line, for a short text. */
const facts = (text) => `${text.length} ${Buffer.from(text).reduce((sum, byte) => sum + byte, 0)} ${TIME}`;

/** Writes a package directory named `spool`. `information` is by name. */
function spool(box, lines, files = {}, information = {}) {
  const listed = Object.entries(information).map(([name, text]) => `1 i ${name} ${facts(text)}`);
  const placed = Object.entries(information).map(([name, text]) => [
    name === "pkginfo" ? name : `install/${name}`,
    text,
  ]);
  writeTree(`${box.dir}/spool`, {
    pkgmap: [": 2 10", ...lines, ...listed, ""].join("\n"),
    ...files,
    ...Object.fromEntries(placed),
  });
  return "spool/pkgmap";
}

const infoFor = (box, more = "") =>
  `PKG=ACMEtool\nNAME="A tool"\nVERSION=1.5,REV=2010.12.11\nBASEDIR=${box.prefix}\n${more}`;
const problems = (box, args) =>
  box
    .json("pkg_admin", ["check", "--pkgmap", ...args])
    .findings.map(({ path, problem }) => `${path.split("/").at(-1)} ${problem}`);

test("a package directory packs, installs as its map says, and prints that map again", needs("mkfifo"), (t) => {
  const box = new Sandbox(t);
  const lines = [
    "# A comment",
    "l none bin/early=bin/late",
    `d none bin 0744 ${ME}`,
    `1 f none $BASEDIR/bin/tool 0750 ${ME} ${facts("tool")}`,
    "1 l none bin/late=tool",
    "1 s none 'bin/a link'='../x=y'",
    `2 e none etc/conf 0600 ${ME} ${facts("conf")}`,
    `2 v logs $LOGS/log 0640 $OWNER ? ${facts("log")}`,
    `2 f none Outer$Inner.class ? ? ? ${facts("class")}`,
    `2 f extra more 0644 ${ME} ${facts("more")}`,
    `2 p none pipe 0620 ${ME}`,
    `2 x none private 0700 ${ME}`,
  ];
  const files = {
    "reloc/$BASEDIR/bin/tool": "tool",
    "reloc.2/etc/conf": "conf",
    "reloc/$LOGS/log": "log",
    "reloc/Outer$Inner.class": { text: "class", mode: 0o604 },
    "reloc/more": "more",
  };
  const map = spool(box, lines, files, { pkginfo: infoFor(box, "CLASSES=none logs\nLOGS=wrong\n") });
  const define = ["--define", "LOGS=var", "--define", `OWNER=${userInfo().username}`];
  assert.equal(box.ok("pkg_create", ["--from-pkgmap", map, ...define]).stderr, "");
  const file = "ACMEtool-1.5nb20101211.tgz";
  box.ok("pkg_add", [file]);
  assert.deepEqual(problems(box, [map, ...define]), ["more missing"]);
  box.ok("pkg_add", ["--with", "extra", file]);
  assert.equal(box.ok("pkg_admin", ["check", "--pkgmap", map, ...define]).stdout, "");
  assert.deepEqual(
    ["bin", "bin/early", "pipe", "Outer$Inner.class"].map((name) => box.mode(name)),
    [0o744, 0o750, 0o620, 0o604],
  );
  assert.deepEqual(
    [fs.statSync(box.path("var/log")).mtimeMs, fs.statSync(box.path("bin/tool")).nlink],
    [TIME * 1000, 3],
  );
  assert.equal(box.ok("pkg_info", ["-qc", "ACMEtool"]).stdout.trim(), "A tool");

  const [ofFile, ofRecord] = [file, "ACMEtool"].map((operand) => box.ok("pkg_info", ["--pkgmap", operand]).stdout);
  const brief = (text) =>
    text
      .trim()
      .split("\n")
      .map((line) => line.replace(/( 0\d{3}) \S+ \S+/, "$1"));
  assert.deepEqual(brief(ofFile), [
    ": 1 5",
    `1 f none 'Outer$Inner.class' 0604 ${facts("class")}`,
    "1 d none bin 0744",
    "1 s none 'bin/a link'='../x=y'",
    "1 l none bin/early=bin/tool",
    "1 l none bin/late=bin/tool",
    `1 f none bin/tool 0750 ${facts("tool")}`,
    `1 e none etc/conf 0600 ${facts("conf")}`,
    `1 f extra more 0644 ${facts("more")}`,
    "1 p none pipe 0620",
    "1 d none private 0700",
    `1 v logs var/log 0640 ${facts("log")}`,
  ]);
  assert.deepEqual(brief(ofRecord), brief(ofFile));

  const installed = snapshot(box.prefix);
  box.ok("pkg_create", [...TEXTS, "--from-pkgmap", "-", "-p", box.prefix, "again-1.0"], { input: ofRecord });
  box.ok("pkg_delete", ["ACMEtool"]);
  assert.deepEqual(box.files(), []);
  box.ok("pkg_add", ["again-1.0.tgz"]);
  assert.deepEqual(snapshot(box.prefix), installed);
});

test("check --pkgmap names each kind of difference", (t) => {
  const box = new Sandbox(t);
  const lines = [
    ...["fine", "missing", "size", "sum", "time", "mode", "type", "mode/below"].map(
      (name) => `f none ${name} 0644 ${ME} ${facts("ab")}`,
    ),
    `f none owner 0644 4242 4242 ${facts("ab")}`,
    `v none volatile 0644 ? ? ${facts("other")}`,
    "f none anything ? ? ? ? ? ?",
    "s none symlink=there",
    "l none copy=fine",
    "x none exclusive ? ? ?",
    "d none loop/x ? ? ?",
  ];
  const texts = {
    fine: "ab",
    size: "abc",
    sum: "ac",
    mode: "ab",
    owner: "ab",
    volatile: "ab",
    anything: "",
    copy: "ab",
    time: "ab",
  };
  for (const [name, text] of Object.entries(texts)) {
    box.write({ [name]: { text, mode: name === "mode" ? 0o600 : 0o644 } });
    if (name !== "time") fs.utimesSync(box.path(name), TIME, TIME);
  }
  box.write({ type: { directory: true }, symlink: { link: "here" }, "exclusive/stray": "", loop: { link: "loop" } });
  const map = spool(box, lines);
  assert.equal(
    problems(box, [map, "-p", box.prefix]).join(),
    "missing missing,size contents,sum contents,time time,mode mode,type type,below missing,owner owner,owner group,symlink target,copy target,exclusive unlisted,x unreadable",
  );
  const { stdout } = box.fails("pkg_admin", ["check", "--pkgmap", map, "-P", box.system, "-p", "/prefix"], /^$/);
  assert.match(stdout, /^spool\/pkgmap: \/prefix\/sum has checksum 196, not 195$/m);
  box.fails("pkg_admin", ["check", "--pkgmap", map], /pkgmap:2: fine needs a BASEDIR; give -p DIR/);
  box.fails("pkg_admin", ["check", "-p", "/x"], /--basedir needs --pkgmap/, { status: 2 });
  box.fails("pkg_admin", ["check", "--pkgmap", map, "--define", "novalue"], /NAME=VALUE/, { status: 2 });
});

test("all of a map's faults come at once, and nothing is written", (t) => {
  const box = new Sandbox(t);
  const lines = [
    `f none size 0644 ? ? ${facts("ab")}`,
    `f none sum 0644 ? ? ${facts("ab")}`,
    `f none absent 0644 ? ? ${facts("ab")}`,
    `f none folder 0644 ? ? ${facts("ab")}`,
    "q none what",
    "l none link=nowhere",
    "l none second=absent",
    "i postinstall 1 1 1",
    "i preinstall 1 1 1",
  ];
  const files = { "reloc/size": "abc", "reloc/sum": "ac", "reloc/folder/x": "", "install/preinstall": "a" };
  const map = spool(box, lines, files, { depend: "P fine\nnonsense\n" });
  const { stderr } = box.fails("pkg_create", [...TEXTS, "--from-pkgmap", map, "-I", "/opt/x", "x-1"], /has 9 faults/);
  assert.deepEqual(stderr.replaceAll("spool/", "").split("\n").slice(0, 9), [
    "pkgmap:2: reloc/size: has 3 bytes, not 2",
    "pkgmap:3: reloc/sum: has checksum 196, not 195",
    "pkgmap:4: reloc/absent: no such file",
    "pkgmap:5: reloc/folder: is a directory, not a regular file",
    "pkgmap:6: 'q' is not a file type; give one of f e v i l d x s p c b",
    "pkgmap:7: link is a hard link to nowhere, which is not a file of this map",
    "pkgmap:9: install/postinstall: no such file",
    "pkgmap:10: install/preinstall: has checksum 97, not 1",
    "pkgmap:11: install/depend:2: this is not P, I or R and a package",
  ]);
  assert.equal(box.exists(`${box.dir}/x-1.tgz`), false);
  box.fails("pkg_create", ["--from-pkgmap", map, "-I", "/opt/x"], /no package name given/, { status: 2 });
});

test("information files become ours, and the others are named", (t) => {
  const box = new Sandbox(t);
  const say = (word) => `#!/no/such/sh\necho ${word} "$PKGINST" "$BASEDIR" "$ODD" $#\n`;
  const information = {
    pkginfo: infoFor(box, `ODD="it's $(false)"\nCOMPRESSED=true\n`),
    depend: "P base Base System\n\t(i386)1.0\nI rival\nR user\n",
    copyright: "All rights.\n",
    checkinstall: `${say("check")}test -z "$REFUSE"\n`,
    preinstall: `${say("pre")}exit 2\n`,
    postinstall: say("post"),
    preremove: say("preremove"),
    postremove: say("postremove"),
    request: "read answer\n",
  };
  const map = spool(box, [`e sed conf ? ? ? ${facts("s/a/b/")}`], { "reloc/conf": "s/a/b/" }, information);
  const { stderr } = box.ok("pkg_create", ["--from-pkgmap", map, "tool-1.0"]);
  for (const subject of [
    /:2: the class sed/,
    /COMPRESSED/,
    /depend:2: the instance/,
    /depend:4: the reverse/,
    /:11: the information file request/,
  ])
    assert.match(stderr, subject);
  const { depends, conflicts } = box.json("pkg_info", ["tool-1.0.tgz"]).packages[0];
  assert.deepEqual([depends, conflicts], [["base-[0-9]*"], ["rival-[0-9]*"]]);
  box.pack("base-1");
  box.fails("pkg_add", ["tool-1.0.tgz"], /\+REQUIRE INSTALL failed/, { env: { REFUSE: "yes" } });
  const said = (word, count = 0) => `${word} ACMEtool ${box.prefix} it's $(false) ${count}\n`;
  const installing = said("check", 1) + said("pre") + said("post");
  const added = box.ok("pkg_add", ["tool-1.0.tgz"]);
  assert.deepEqual(
    [added.stdout, added.stderr],
    [`${installing}All rights.\n`, "tool-1.0: preinstall warns, with status 2\n"],
  );
  assert.deepEqual(box.files(), []);
  assert.doesNotMatch(box.ok("pkg_add", ["-U", "tool-1.0.tgz"]).stdout, /remove/);
  assert.equal(box.ok("pkg_delete", ["tool"]).stdout, said("preremove") + said("postremove"));
  assert.deepEqual(fs.readdirSync(box.tmp), []);
});

test("the checksum is that of sum -s, also where the total passes 32 bits", needs("sum"), (t) => {
  const box = new Sandbox(t);
  const files = { big: Buffer.alloc(17_000_000, 255), empty: "", text: "Some text.\n".repeat(999) };
  const file = box.pack("tool-1.0", { files });
  box.ok("pkg_add", [file]);
  const expected = Object.keys(files).map((name) => box.ok("sum", ["-s", box.path(name)]).stdout.split(" ")[0]);
  const sums = (operand) =>
    box
      .ok("pkg_info", ["--pkgmap", operand])
      .stdout.trim()
      .split("\n")
      .slice(1)
      .map((line) => line.split(" ")[8]);
  assert.deepEqual([sums(file), sums("tool")], [expected, expected]);
  box.write({ text: "edited" });
  const { packages, warnings } = box.json("pkg_info", ["--pkgmap", "tool"]);
  assert.match(packages[0].pkgmap, / text .* 10989 \? \?$/m);
  assert.match(warnings.join(), /text is missing or has changed/);
});

test("the manual's example packs from a tree, and installs below a root", {
  skip: NEEDS_SHARED.skip || NEEDS_ROOT.skip,
}, (t) => {
  const box = new Sandbox(t);
  const manual = fs.readFileSync(`${SHARED}/specs/svr4-pkgmap.4.txt`, "utf8");
  const lines = manual.slice(manual.indexOf("EXAMPLES")).match(/^ +(?::2|[12] [a-z]) .*$/gm);
  assert.equal(lines.length, 22);
  writeTree(box.dir, {
    pkgmap: lines.join("\n"),
    "target/etc/passwd": "root:x:0:0:\n",
    "target/etc/group": "other:x:1:\nbin:x:2:\n",
  });
  for (const [, name, size, sum] of lines.join("\n").matchAll(/ [fv] \w+ (\S+) \d+ \w+ \w+ (\d+) (\d+)/g)) {
    const bytes = Buffer.alloc(Number(size)).fill(255, 0, Math.floor(Number(sum) / 255));
    bytes[bytes.length - 1] = Number(sum) % 255;
    writeTree(`${box.dir}/stage/opt/example`, { [name]: bytes });
  }
  box.ok("pkg_create", [...TEXTS, "--from-pkgmap", "pkgmap", "--root", "stage", "-p", "/opt/example", "example-1.0"]);
  const printed = box.ok("pkg_info", ["--pkgmap", "example-1.0.tgz"]).stdout.trim().split("\n").slice(1);
  assert.deepEqual(
    printed.sort(),
    lines
      .slice(2)
      .map((line) => line.trim().replace(/^2/, "1"))
      .sort(),
  );
  const canMakeDevices = box.run("mknod", ["probe", "c", "17", "134"]).status === 0;
  box.ok("pkg_add", ["-P", "target", ...(canMakeDevices ? [] : ["--without", "class1"]), "example-1.0.tgz"]);
  const absent = canMakeDevices ? [] : ["diskette", "rdiskette", "cmdc", "cmdd", "apipe"];
  assert.deepEqual(
    problems(box, ["pkgmap", "-P", "target", "-p", "/opt/example"]),
    absent.map((name) => `${name} missing`),
  );
});

test("a plain list may name a pipe", needs("mkfifo"), (t) => {
  const box = new Sandbox(t);
  writeTree(box.dir, { PLIST: "pipe\n" });
  box.ok("mkfifo", ["pipe"]);
  box.ok("pkg_create", [...TEXTS, "-f", "PLIST", "-p", ".", "-I", box.prefix, "pipes-1"]);
  box.ok("pkg_add", ["pipes-1.tgz"]);
  assert.equal(fs.statSync(box.path("pipe")).isFIFO(), true);
});

test("a binary script, and a link to an excluded file, are faults", (t) => {
  const box = new Sandbox(t);
  const lines = [`f none a 0644 ? ? ${facts("a")}`, "l none b=a"];
  const map = spool(box, lines, { "reloc/a": "a", excluded: "a\n" }, { postinstall: "ELF\0\0\0" });
  const args = [...TEXTS, "--from-pkgmap", map, "-I", "/opt/x", "-X", "spool/excluded", "x-1"];
  box.fails("pkg_create", args, /:3: b is a hard link to a, which is excluded\n.*:4: .*postinstall is not text/);
});
