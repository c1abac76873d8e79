// A shell in a real terminal, to type into and to read the screen of.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { until } from "./sandbox";

export async function openTerminal(t, box, shell = "bash --norc --noprofile", env = {}) {
  const tmux = (...args) =>
    box.ok("tmux", ["-u", "-S", `${box.dir}/tmux`, "-f", "/dev/null", ...args], { env: { LANG: "C.UTF-8", ...env } })
      .stdout;
  tmux("new-session", "-d", "-x", "140", "-y", "50", `env PS1='ready> ' HISTFILE=/dev/null ${shell}`);
  // By its id, since the socket goes with the sandbox.
  const server = tmux("display-message", "-p", "#{pid}").trim();
  t.after(() => spawnSync("kill", [server]));
  const terminal = {
    screen: () => tmux("capture-pane", "-p", "-J").replace(/ +$/gm, "").trimEnd(),
    type: (text) => tmux("send-keys", "-l", "--", text),
    press: (...keys) => tmux("send-keys", ...keys),
    /** Waits until the screen matches, and gives it. */
    async shows(pattern) {
      let screen = "";
      await until(() => pattern.test((screen = terminal.screen()))).catch(() => assert.match(screen, pattern));
      return screen;
    },
    /** Starts a command on an empty screen. Its end shows as [exit N]. */
    async start(command) {
      terminal.press("C-l");
      await terminal.shows(/^ready>$/);
      terminal.type(`clear; ${command}; echo "[exit $?]"\n`);
    },
    finished: async () => (await terminal.shows(/\[exit \d+\]\nready>$/)).replace(/\nready>$/, ""),
    async run(command) {
      await terminal.start(command);
      return terminal.finished();
    },
  };
  await terminal.shows(/ready>$/);
  return terminal;
}
