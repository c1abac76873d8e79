// A progress bar on standard error.

import { isatty } from "node:tty";

export interface ProgressBar {
  show(label: string, done: number, total: number): void;
  /** Takes the bar off the screen, so that a message or a script can have the line. */
  clear(): void;
}

/** Undefined where standard error is not a terminal that can redraw a line. */
export async function openProgressBar(): Promise<ProgressBar | undefined> {
  if (!isatty(2) || process.env.TERM === "dumb") return undefined;
  const { SingleBar } = (await import("cli-progress")).default;
  // After a hang-up the terminal is gone, and the rollback must still run.
  process.stderr.on("error", () => {});
  const bar = new SingleBar({
    format: "{label} [{bar}] {percentage}%",
    barsize: 30,
    clearOnComplete: true,
    linewrap: true,
  });
  let shown: string | undefined;
  const clear = (): void => {
    if (shown !== undefined) bar.stop();
    shown = undefined;
  };
  return {
    clear,
    show: (label, done, total) => {
      if (label !== shown || done >= total) clear();
      if (done >= total) return;
      if (shown === undefined) bar.start(total, done, { label });
      bar.setTotal(total);
      bar.update(done);
      shown = label;
    },
  };
}
