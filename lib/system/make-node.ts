import { spawnSync } from "node:child_process";
import { causeOf, PkgError } from "../errors";

/** Makes the pipe or device that `describeNode` described. Node has no call for it. */
export function makeNode(path: string, node: string, subject: string): void {
  const [type = "", ...numbers] = node.split(" ");
  const command = type === "fifo" ? "mkfifo" : "mknod";
  const args = type === "fifo" ? [path] : [path, type.charAt(0), ...numbers];
  const { status, error, stderr } = spawnSync(command, args, { encoding: "utf8" });
  if (status === 0) return;
  const cause = error ? `${command}: ${causeOf(error)}` : (stderr.trim().split(": ").at(-1) ?? "");
  throw new PkgError("system", `${subject}: cannot make ${node}: ${cause}`);
}
