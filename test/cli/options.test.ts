import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import fc from "fast-check";
import { formatHelp, parseArguments } from "../../lib/cli/options";
import { ADD } from "../../lib/cli/specs/add";
import { CREATE } from "../../lib/cli/specs/create";
import { DELETE } from "../../lib/cli/specs/delete";
import { INFO } from "../../lib/cli/specs/info";

const SPEC = {
  name: "tool",
  summary: "Does things.",
  usage: ["[OPTION...] FILE"],
  options: {
    comment: { short: "c", value: "TEXT", help: "a comment" },
    force: { short: "f", help: "go on" },
    verbose: { short: "v", help: "say more" },
    "no-scripts": { help: "run nothing" },
    root: { value: "DIR", help: "the root" },
  },
};
const LONG_NAMES = Object.keys(SPEC.options);
const GETOPT = ["-o", "c:fv", "-l", "comment:,force,verbose,no-scripts,root:", "--"];
const NEEDS_GETOPT = { skip: spawnSync("getopt", ["-T"]).status !== 4 && "needs util-linux's getopt" };

function ours(argv) {
  try {
    const args = parseArguments(SPEC, argv);
    return { values: LONG_NAMES.map((name) => args.values(name)), operands: args.operands };
  } catch (error) {
    return error.code;
  }
}

function getopts(argv) {
  const { status, stdout } = spawnSync("getopt", [...GETOPT, ...argv], { encoding: "utf8" });
  if (status !== 0) return "usage";
  const words = stdout.match(/'[^']*'|\S+/g);
  const unquote = (word) => word.slice(1, -1);
  const values = LONG_NAMES.map(() => []);
  for (let word = words.shift(); word !== "--"; word = words.shift()) {
    const at = LONG_NAMES.findIndex((name) => word === `--${name}` || word === `-${SPEC.options[name].short}`);
    values[at].push(SPEC.options[LONG_NAMES[at]].value ? unquote(words.shift()) : "1");
  }
  return { values, operands: words.map(unquote) };
}

test("random command lines are read as getopt(1) reads them", NEEDS_GETOPT, () => {
  const options = "-c -f -v -ff -vfc -cfv -c-text -c=1 --comment --comment= --comment=a=b --root --force --no-scripts";
  const others = ["--", "-", "", "false", "true", "1.10", "0x10", "a b", "a\nb", "__proto__", "-z", "--force=1"];
  const argv = fc.array(fc.constantFrom(...options.split(" "), ...others), { maxLength: 7 });
  const agree = (words) => assert.deepEqual(ours(words), getopts(words));
  fc.assert(fc.property(argv, agree), { seed: 8, numRuns: 300 });
});

test("a wrong call says what is wrong", () => {
  const calls = {
    "-z": /unknown option -z/,
    "-f😀": /unknown option -😀/,
    "--forse": /unknown option --forse.*--force/,
    "--constructor": /unknown option --constructor/,
    "-fc": /-c needs an argument \(TEXT\)/,
    "--force=no": /--force takes no argument/,
  };
  for (const [word, message] of Object.entries(calls))
    assert.throws(() => parseArguments(SPEC, [word]), { code: "usage", message });
});

test("the last value wins, and a million operands are no trouble", () => {
  const args = parseArguments(SPEC, ["-ca", "-cb", ...Array(1_000_000).fill("x")]);
  assert.equal(args.value("comment"), "b");
  assert.equal(args.operands.length, 1_000_000);
});

for (const spec of [ADD, CREATE, DELETE, INFO]) {
  test(`each letter of ${spec.name} means its long option, and --help shows both`, () => {
    const help = formatHelp(spec);
    for (const [name, { short, value }] of Object.entries(spec.options)) {
      assert.ok(help.includes(short ? `-${short}, --${name}` : `--${name}`), name);
      if (short) assert.ok(parseArguments(spec, [`-${short}${value ?? ""}`]).has(name), name);
    }
  });
}
