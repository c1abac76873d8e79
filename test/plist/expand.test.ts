import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import fc from "fast-check";
import { expandCommand } from "../../lib/plist/expand";
import { fromBytes, toBytes } from "../../lib/text/bytes";
import { linesOf } from "../../lib/text/decode";
import { fileName } from "../support/file-names";
import { needs, Sandbox } from "../support/sandbox";

const expand = (value, lastFile = "bin/emacs", cwd = "/usr/local", root = "") =>
  expandCommand({ entry: { kind: "exec", value }, cwd, lastFile }, (directory) => root + directory);

test("the specification's example", () => {
  assert.equal(expand("x %F %D %B %f"), "x bin/emacs /usr/local /usr/local/bin emacs");
});

test("%D and %B include the root, and an absolute name stands for itself", () => {
  assert.equal(expand("x %F %D %B %f", "/etc/rc", "/usr", "/mnt"), "x /etc/rc /mnt/usr /mnt/etc rc");
});

test("any other % stays as typed", () => {
  assert.equal(expand("date +%Y%d 100% %"), "date +%Y%d 100% %");
});

// Each prints <NAME> if the name arrives as one word.
const COMMANDS = [
  "show %f",
  "show '%f'",
  'show "%f"',
  "show \\%f",
  `: "it's" \\' '"'; show %f`,
  'echo_line "$(show %f)"',
  `echo_line "$(show '%f')"`,
  'echo_line "$(show "%f")"',
  'echo_line "$( (:); show %f)"',
  'show "$(:)%f"',
  'echo_line "`show %f`"',
  "echo_line \"`show '%f'`\"",
  'echo_line "`show \\"%f\\"`"',
  'x=`show "%f"`; echo_line "$x"',
  'x=`y=\\`show "%f"\\`; echo_line "$y"`; echo_line "$x"',
  'echo_line "$(case a in a) show %f;; esac)"',
  'show "$(case a in a) :;; (b) :;; esac; : case)%f"',
  'x=%f; show "$x"',
  'show "${unset:-%f}"',
  'show "${unset:-"%f"}"',
  "x=; show $x%f",
  "show %f>&1",
];
const PRELUDE = `show() { printf '<%s>' "$@"; echo; }; echo_line() { printf '%s\\n' "$1"; }`;
const NAMES = ["2", "-n", "a,b", "~", "a:~", "it's!", "*", "a  b", ...fc.sample(fileName, { seed: 7, numRuns: 50 })];

for (const shell of ["sh", "bash"]) {
  test(`any file name reaches ${shell} as text, however the command quotes it`, needs(shell), (t) => {
    const box = new Sandbox(t);
    box.write({ decoy: "" });
    for (const command of COMMANDS) {
      const input = toBytes([PRELUDE, ...NAMES.map((name) => expand(command, `bin/${name}`))].join("\n"));
      const { stdout } = spawnSync(shell, { input, cwd: box.prefix, env: { PATH: process.env.PATH } });
      const printed = linesOf(fromBytes(stdout));
      for (const [at, name] of NAMES.entries())
        assert.equal(printed[at], `<${name}>`, `${command} with ${JSON.stringify(name)}: ${printed[at]}`);
    }
    assert.deepEqual(box.files(), ["decoy"]);
  });
}
