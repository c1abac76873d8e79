// Answers a command's question at a real terminal, which util-linux's script(1) provides.

import { spawnSync } from "node:child_process";
import { quote } from "shell-quote";
import { until } from "./sandbox";

export const NEEDS_TERMINAL = {
  skip: !String(spawnSync("script", ["--version"]).stdout).includes("util-linux") && "needs util-linux's script",
};

/** Types `keys` once the question shows. The result's `stdout` is all that the terminal got. */
export async function answer(box, argv, keys) {
  const running = box.start("script", ["-qec", `stty cols 200 rows 50; ${quote(argv)}`, "/dev/null"]);
  await until(() => running.stdout.includes("(y/N)") || running.child.exitCode !== null, "the question");
  running.child.stdin.on("error", () => {}).write(keys);
  return running.done;
}
