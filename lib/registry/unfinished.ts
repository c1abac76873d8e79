// Lets a reader notice a run that was killed, without taking the lock.

import { readSync } from "node:fs";
import { errnoOf } from "../errors";
import type { Reporter } from "../events";
import { stat, withDescriptor } from "../system/files";
import { isRunning } from "../system/processes";
import { Registry, type RegistryOptions } from "./registry";

function unfinishedRunWarning(registry: Registry): string | undefined {
  const path = registry.stateFile(".journal");
  const seen = stat(path);
  if (!seen) return undefined;
  const start = Buffer.alloc(256);
  try {
    withDescriptor(path, "r", (fd) => readSync(fd, start));
  } catch (error) {
    if (errnoOf(error) === "ENOENT" || errnoOf(error) === "EACCES") return undefined;
    throw error;
  }
  const writer = /"process":"([^"]*)"/.exec(start.toString())?.[1];
  // With no header yet, nothing has been changed. A run that ended just now took its journal with it.
  if (writer === undefined || isRunning(writer) || stat(path)?.ino !== seen.ino) return undefined;
  return `a run was interrupted, so ${registry.directory} may be half changed; run pkg_admin recover, which needs the .pkg-stage folders`;
}

/** The registry, for a command that takes no lock. Warns where a dead run's journal lies in it. */
export function openForReading(options: RegistryOptions, reporter: Reporter): Registry {
  const registry = new Registry(options);
  const warning = unfinishedRunWarning(registry);
  if (warning) reporter.warn(warning);
  return registry;
}
