// The deinstall steps of one package: for a delete, or for the old version in an upgrade.

import { metadataVariables } from "../archive/metadata";
import type { FileStep } from "../plist/interpret";
import type { PackageRecord } from "../registry/record";
import { isWithin, parentOf } from "../text/paths";
import { valueOf } from "../text/variables";
import { type DiskFile, holds } from "../verify/disk-file";
import { type Change, isInPlace, type Outgoing } from "./change";
import { retireRecord } from "./records";
import type { ScriptOwner } from "./scripts";
import { backupName, spareName } from "./spare-names";
import { commandsOf, type Walk } from "./walk";

/** An edited file is the user's. Says whether it was moved or removed after all. */
function settleEdited(walk: Walk, change: Change, record: PackageRecord, step: FileStep, path: string): boolean {
  const { tree, policy } = walk;
  const offered = spareName(path, "pkgnew", () => true);
  const copy = tree.look(offered);
  if (copy && holds(copy, record.expectedOf(step))) tree.discard(offered);
  if (policy.force && !change.incoming) tree.discard(path);
  else if (policy.force && walk.claims.directoriesAfter.has(step.path)) {
    walk.warn(`${record.name}: ${path} was edited, and is now ${tree.saveAway(path)}`);
  } else {
    walk.warn(`${record.name}: ${path} was edited, so it is kept`);
    return false;
  }
  return true;
}

function isEdited(record: PackageRecord, step: FileStep, file: DiskFile): boolean {
  return step.entry.role !== "volatile" && holds(file, record.expectedOf(step)) === false;
}

function removeFile(walk: Walk, change: Change, record: PackageRecord, step: FileStep, directories: string[]): void {
  const { tree, claims } = walk;
  if (claims.after.has(step.path) || claims.others.has(step.path)) return;
  const path = tree.locate(step.path);
  const file = tree.look(path);
  if (file?.type === "directory") {
    if (holds(file, record.expectedOf(step)) === undefined) directories.push(step.path);
    else walk.warn(`${record.name}: ${path} has become a directory, so it is kept`);
    return;
  }
  if (file) {
    if (!isEdited(record, step, file)) tree.discard(path);
    else if (!settleEdited(walk, change, record, step, path)) return;
    walk.detail(`${record.name}: removing ${path}`);
  }
  if (!record.manifest.hasOption("preserve")) return;
  const backup = backupName(path, record.name);
  if (tree.look(backup)?.type !== "directory") tree.move(backup, path);
}

/** Says whether the directory is out of the way: gone, or never to be removed. */
function removeDirectory(walk: Walk, logicalPath: string): boolean {
  const path = walk.tree.locate(logicalPath);
  // A link to a directory is the administrator's.
  if (walk.claims.keepsDirectory(logicalPath) || walk.tree.look(path)?.type !== "directory") return true;
  return walk.tree.removeIfEmpty(path);
}

/** The directories between each step and its `@cwd`. pkgsrc's lists rely on these going when they are empty. */
function directoriesAbove({ steps, record }: Outgoing): Set<string> {
  const directories = new Set<string>();
  for (const step of steps) {
    if (step.kind !== "directory" && step.kind !== "dirrm" && !(step.kind === "file" && step.use === "install"))
      continue;
    const limit = isWithin(step.path, record.manifest.prefix) ? record.manifest.prefix : step.cwd;
    if (!limit || !isWithin(step.path, limit)) continue;
    for (
      let above = parentOf(step.path);
      above.length > limit.length && !directories.has(above);
      above = parentOf(above)
    ) {
      directories.add(above);
    }
  }
  return directories;
}

async function takeOutStream(walk: Walk, change: Change, outgoing: Outgoing, owner: ScriptOwner): Promise<void> {
  const { record, steps } = outgoing;
  const directories: string[] = [];
  walk.onRollback("afterUndo", commandsOf(steps, "exec"), owner);
  for (const step of steps) {
    if (walk.countStep("removing")) await walk.transaction.reporter.checkpoint();
    if (step.kind === "file" && step.use === "install") removeFile(walk, change, record, step, directories);
    else if (step.kind === "directory") directories.push(step.path);
    else if (step.kind === "command" && step.entry.kind === "unexec") await walk.command(step, owner);
    else if (step.kind === "dirrm" && !removeDirectory(walk, step.path) && step.entry.kind === "dirrm") {
      walk.leftovers.push([record.name, step.path]);
    }
  }
  const prunes = walk.policy.pruneDirectories || valueOf(metadataVariables(record, "+BUILD_INFO"), "PKGTOOLS_VERSION");
  const innermostFirst = [...directories, ...(prunes ? directoriesAbove(outgoing) : [])].sort(
    (a, b) => b.length - a.length,
  );
  for (const directory of innermostFirst) removeDirectory(walk, directory);
}

export async function takeOut(walk: Walk, change: Change, outgoing: Outgoing): Promise<void> {
  const { record } = outgoing;
  const { prefix } = record.manifest;
  const isWhole = !isInPlace(change);
  const variables = isWhole && change.incoming ? { PKG_UPGRADE_TO: change.name } : undefined;
  const owner = { name: record.name, prefix, metadataDirectory: record.directory, variables };
  walk.tree.workNear(record.manifest.home);
  if (walk.policy.removeFiles !== false) {
    if (isWhole) {
      walk.detail(`deleting ${record.name}`);
      await walk.script(owner, record, "+REQUIRE", "DEINSTALL");
      await walk.script(owner, record, "+DEINSTALL", "DEINSTALL");
    }
    await takeOutStream(walk, change, outgoing, owner);
    // FreeBSD's +POST-DEINSTALL stands in for the second call.
    if (isWhole)
      await walk.script(
        owner,
        record,
        record.get("+POST-DEINSTALL") ? "+POST-DEINSTALL" : "+DEINSTALL",
        "POST-DEINSTALL",
      );
  }
  if (isWhole && !walk.isRehearsal) retireRecord(walk.transaction, record.name);
}
