// Plays operations backward. After a kill nobody knows how far a run got, or how far an earlier attempt to undo
// it got, so each step reads from the disk whether it has anything to do.

import { mkdirSync, type Stats, unlinkSync } from "node:fs";
import { errnoOf } from "../errors";
import type { Ownership } from "../registry/inventory";
import { lstat, realPath, unlessAbsent } from "../system/files";
import { removeTree } from "../system/temporary";
import { native } from "../text/bytes";
import { parentOf } from "../text/paths";
import { type Operation, type Place, removeDirectory, rename, setOwnership } from "./operations";
import { spareName } from "./spare-names";

export interface UndoContext {
  /**
   * True where this very process has just done the operation. Whatever is in the way is then a script's
   * doing. Otherwise someone may have worked on the file since, and it is kept.
   */
  isCertain: boolean;
  warn: (message: string) => void;
}

function saveAway(path: string, { warn }: UndoContext): void {
  const spare = spareName(path, "pkgsave", (candidate) => !lstat(candidate));
  rename(path, spare);
  warn(`${path} was changed after the run had begun; that version is now ${spare}`);
}

function findAside(aside: string, path: string, { isCertain, warn }: UndoContext): Stats | undefined {
  const kept = lstat(aside);
  if (!kept && isCertain) warn(`${path} cannot be put back: a script removed the work area; run pkg_add --repair`);
  return kept;
}

function putBack(aside: string, path: string): void {
  // A script may have removed the directory.
  if (!lstat(parentOf(path))) mkdirSync(native(parentOf(path)), { recursive: true });
  rename(aside, path);
}

/** False where a link that the run would have replaced is still there, so that `path` now means somewhere else. */
function isAsPlanned(path: string): boolean {
  const parent = parentOf(path);
  return unlessAbsent(() => realPath(parent)) === parent;
}

function isUntouched(now: Stats, placed: Place): boolean {
  return now.ino === placed.ino && now.size === placed.size && now.mtimeMs === placed.mtimeMs;
}

function takeOutRecord({ path, from, ino }: Place, now: Stats, context: UndoContext): void {
  if (!context.isCertain && now.ino !== ino) return;
  // One rename, so that no reader sees half of it. What its scripts left in it goes too.
  if (lstat(parentOf(from))) rename(path, from);
  else removeTree(path);
}

function undoPlace(placed: Place, context: UndoContext): void {
  const { path, aside } = placed;
  const now = lstat(path);
  if (!aside) {
    if (!now || lstat(placed.from)) return;
    if (now.isDirectory()) {
      if (placed.isRecord) takeOutRecord(placed, now, context);
    } else if (context.isCertain || isUntouched(now, placed)) unlinkSync(native(path));
    else if (now.ino === placed.ino) saveAway(path, context);
    return;
  }
  const kept = findAside(aside, path, context);
  if (!kept) return;
  // Two names for one file: the new one never arrived, and rename would do nothing.
  if (now?.ino === kept.ino) return unlinkSync(native(aside));
  if (now && (now.isDirectory() || !(context.isCertain || isUntouched(now, placed)))) saveAway(path, context);
  putBack(aside, path);
}

/** Gives false for a directory that the run made and that cannot go yet. */
export function undo(operation: Operation, context: UndoContext): boolean {
  const { path } = operation;
  switch (operation.op) {
    case "place":
      undoPlace(operation, context);
      break;
    case "discard": {
      if (!findAside(operation.aside, path, context)) break;
      const now = lstat(path);
      if (now && (now.isDirectory() || !context.isCertain)) saveAway(path, context);
      putBack(operation.aside, path);
      break;
    }
    case "move": {
      const moved = lstat(operation.to);
      if (!moved || (!context.isCertain && moved.ino !== operation.ino)) break;
      if (lstat(path)) saveAway(path, context);
      putBack(operation.to, path);
      break;
    }
    case "mkdir":
      return !isAsPlanned(path) || removeDirectory(path);
    case "rmdir":
      if (!isAsPlanned(path)) break;
      if (!lstat(path)) mkdirSync(native(path), 0o700);
      restoreAttributes(path, operation.before, undefined, context);
      break;
    case "attributes":
      if (isAsPlanned(path)) restoreAttributes(path, operation.before, operation.ino, context);
  }
  return true;
}

function restoreAttributes(path: string, before: Ownership, ino: number | undefined, { warn }: UndoContext): void {
  const now = lstat(path);
  if (!now || (ino === undefined ? !now.isDirectory() : now.ino !== ino)) return;
  if ((now.mode & 0o7777) === before.mode && now.uid === before.uid && now.gid === before.gid) return;
  try {
    setOwnership(path, before);
  } catch (error) {
    // Without root, one can remove another's empty directory but not make it anew. The rest must still be undone.
    if (errnoOf(error) !== "EPERM") throw error;
    warn(`cannot give ${path} its owner and mode back`);
  }
}
