// The writer's lock. It is the kernel's, so a kill frees it; and its descriptor is closed on exec,
// so no daemon that a script starts can keep it.

import { spawn } from "node:child_process";
import { chmodSync, closeSync, constants, ftruncateSync, mkdirSync, openSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { causeOf, errnoOf, PkgError, toPkgError } from "../errors";
import type { Reporter } from "../events";
import { readIfPresent, stat } from "../system/files";
import { isAncestor, processIdentity } from "../system/processes";
import { native } from "../text/bytes";
import { parentOf } from "../text/paths";
import type { Registry } from "./registry";

/** Set for scripts, to the identity of the process that holds the lock. */
export const HOLDER_VARIABLE = "PKG_LOCK_HOLDER";
const O_EXLOCK = 0x20;
const FLOCK_BUSY = 1;
const POLL_MS = 50;

export interface LockOptions {
  /** How long to wait for another writer. The default is for ever. */
  waitSeconds?: number;
  /** The environment of scripts. The default is this process's. */
  environment?: Record<string, string | undefined>;
}

/** Takes the lock if it is free, or with `until`, as soon as it is. Gives the descriptor that holds it. */
type Attempt = (path: string, until?: AbortSignal) => Promise<number | undefined>;

function openLockFile(path: string, extraFlags = 0): number {
  // Whoever can open the file can hold the lock, so only those who may write the registry can.
  const mode = (stat(parentOf(path))?.mode ?? 0) & 0o020 ? 0o660 : 0o600;
  return openSync(native(path), constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW | extraFlags, mode);
}

/** Node has no flock(2). flock(1) locks a descriptor that it shares with us, and the lock outlives it. */
const attemptWithFlock: Attempt = async (path, until) => {
  const fd = openLockFile(path);
  const child = spawn("flock", until ? ["3"] : ["-n", "3"], { stdio: ["ignore", "ignore", "ignore", fd] });
  const stop = (): boolean => child.kill();
  until?.addEventListener("abort", stop);
  const outcome = await new Promise<number | null | Error>((resolve) => child.on("error", resolve).on("exit", resolve));
  until?.removeEventListener("abort", stop);
  if (outcome === 0) return fd;
  closeSync(fd);
  if (outcome === null || (outcome === FLOCK_BUSY && !until)) return undefined;
  const cause = errnoOf(outcome) === "ENOENT" ? "flock is not on PATH" : `flock failed (${causeOf(outcome)})`;
  throw new PkgError("system", `cannot lock ${path}: ${cause}`);
};

const attemptWithOpen: Attempt = async (path, until) => {
  for (;;) {
    try {
      return openLockFile(path, O_EXLOCK | constants.O_NONBLOCK);
    } catch (error) {
      if (errnoOf(error) !== "EAGAIN") throw error;
    }
    if (!until || until.aborted) return undefined;
    await sleep(POLL_MS);
  }
};

const attempt = /darwin|bsd/.test(process.platform) ? attemptWithOpen : attemptWithFlock;

function makeRegistry(directory: string): void {
  if (stat(directory)) return;
  makeRegistry(parentOf(directory));
  try {
    mkdirSync(native(directory));
    // Whatever the umask, everyone may ask what is installed.
    chmodSync(native(directory), (stat(directory)?.mode ?? 0) | 0o755);
  } catch (error) {
    if (errnoOf(error) !== "EEXIST") throw error;
  }
}

function explain(error: unknown, directory: string): PkgError {
  if (!["EACCES", "EPERM", "EROFS"].includes(errnoOf(error) ?? "")) return toPkgError(error, directory);
  return new PkgError("system", `cannot write the registry ${directory}: ${causeOf(error)}`, [
    "run as root, or use a registry and a prefix of your own:",
    "export PKG_DBDIR=$HOME/pkg/db; pkg_add -p $HOME/pkg PACKAGE",
  ]);
}

async function waitForLock(registry: Registry, options: LockOptions, reporter: Reporter): Promise<number> {
  const path = registry.stateFile(".lock");
  const holder = readIfPresent(path)?.toString().trim() ?? "";
  if (holder && (holder === (options.environment ?? process.env)[HOLDER_VARIABLE] || isAncestor(holder))) {
    throw new PkgError("locked", `a package's script cannot change ${registry.directory}: its own run holds the lock`);
  }
  const { waitSeconds } = options;
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  const timer = waitSeconds === undefined ? undefined : setTimeout(abort, Math.min(waitSeconds * 1000, 2 ** 31 - 1));
  reporter.signal?.addEventListener("abort", abort);
  try {
    reporter.throwIfStopped();
    if (waitSeconds !== 0) reporter.note(`waiting for another writer to finish with ${registry.directory}`);
    const fd = await attempt(path, stop.signal);
    if (fd !== undefined) return fd;
  } finally {
    clearTimeout(timer);
    reporter.signal?.removeEventListener("abort", abort);
  }
  reporter.throwIfStopped();
  throw new PkgError("locked", `${registry.directory} is locked by another writer; try again, or raise --wait`);
}

/** Writes who holds the lock, or blanks it. Only a hint, so a full disk is no reason to fail. */
function sign(fd: number, holder: string): void {
  try {
    ftruncateSync(fd, 0);
    if (holder) writeSync(fd, `${holder}\n`, 0);
  } catch {
    // The lock itself is held all the same.
  }
}

/** Makes the registry if need be and locks it. Gives the function that lets go. */
export async function lockRegistry(registry: Registry, options: LockOptions, reporter: Reporter): Promise<() => void> {
  try {
    makeRegistry(registry.directory);
    const fd = (await attempt(registry.stateFile(".lock"))) ?? (await waitForLock(registry, options, reporter));
    sign(fd, processIdentity());
    return () => {
      sign(fd, "");
      closeSync(fd);
    };
  } catch (error) {
    throw explain(error, registry.directory);
  }
}
