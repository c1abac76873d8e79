// What every command does with a right call and a wrong one.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Sandbox } from "../support/sandbox";

const WRONG_CALLS = {
  pkg_create: [
    [],
    ["a-1"],
    ["-f", "/dev/null", "-d", "-d", "a-1"],
    ["-f", "/dev/null", "-c", "-c", "a-1"],
    ["-YN", "a-1"],
    ["a-1", "b-1"],
  ],
  pkg_add: [[], ["-p"], ["-P", "", "a"], ["-M"], ["-S", "a"]],
  pkg_delete: [[], ["-a", "a"]],
  pkg_info: [["-L"], ["-e"]],
};

for (const [command, calls] of Object.entries(WRONG_CALLS)) {
  test(`${command} exits 0 for --help and its version, and 2 for a wrong call`, (t) => {
    const box = new Sandbox(t);
    assert.match(box.ok(command, ["--help"]).stdout, new RegExp(`^usage: ${command} `));
    assert.match(box.ok(command, ["--version"]).stdout, /bsd-pkg-tools\) \d+\.\d+\.\d+\n$/);
    assert.match(box.ok(command, ["-V"]).stdout, /^\d{8}\n$/);
    for (const args of [["--bogus"], ...calls]) {
      const { stdout } = box.fails(command, args, new RegExp(`^${command}: .+\nTry '${command} --help'`), {
        status: 2,
      });
      assert.equal(stdout, "");
    }
  });
}

test("a package that is not there is a failure, with status 1", (t) => {
  const box = new Sandbox(t);
  for (const command of ["pkg_add", "pkg_delete", "pkg_info"])
    box.fails(command, ["absent"], new RegExp(`^${command}: .*absent`));
});

test("a closed pipe ends a command quietly", (t) => {
  const box = new Sandbox(t);
  const file = box.pack("a-1", { list: Array.from({ length: 20_000 }, (_, at) => `@comment line ${at}`) });
  const { stdout, stderr } = box.sh(`pkg_info -qf ${file} | head -1`);
  assert.deepEqual([stdout, stderr], ["@name a-1\n", ""]);
});
