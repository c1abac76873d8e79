// Decides what happens where a package's file meets what is on disk. A user's bytes are never lost here.

import { quote } from "shell-quote";
import { PkgError } from "../errors";
import type { Contents } from "../plist/entry";
import type { FileStep } from "../plist/interpret";
import type { Ownership } from "../registry/inventory";
import { childOf, isWithin, leafOf, parentOf, relativeTo, resolveIn } from "../text/paths";
import { type DiskFile, holds, sameOwnership } from "../verify/disk-file";
import type { Change, Incoming } from "./change";
import { deliver } from "./deliver";
import { backupName, spareName } from "./spare-names";
import type { Inode, StagedFile } from "./stage";
import type { Walk } from "./walk";

/** One file on its way in. */
interface Arrival {
  step: FileStep;
  staged: StagedFile;
  /** Where it really goes. */
  path: string;
  wanted: Ownership;
}

export class FilePlacer {
  private readonly ownerships = new Map<Inode, Ownership>();
  private readonly linkedInPlace = new Map<Inode, boolean>();
  private readonly name: string;
  private readonly preserves: boolean;
  /** A list names the files of one directory in a row. */
  private reached: { directory: string; real: string; revision: number } | undefined;

  constructor(
    private readonly walk: Walk,
    private readonly change: Change,
    incoming: Incoming,
  ) {
    this.name = change.name;
    this.preserves = incoming.recorded.hasOption("preserve");
  }

  /** Makes a directory of the package, following the administrator's links but never the package's own. */
  reach(directory: string): [path: string, isNew: boolean] {
    const { tree, placedBy } = this.walk;
    const { path, links } = tree.resolve(directory);
    for (const link of links) {
      if (placedBy.get(link) === this.name) {
        throw new PkgError(
          "invalid-package",
          `${this.name}: ${directory} leads through the package's own symbolic link ${link}`,
        );
      }
    }
    if (links.length && !tree.look(path) && tree.look(tree.locate(directory))) {
      throw new PkgError(
        "refused",
        `${this.name}: ${tree.locate(directory)} is a link to ${path}, which does not exist`,
      );
    }
    // The link itself may be further up, and dangle there.
    if (links.length && !tree.look(path)) this.reach(parentOf(directory));
    return [path, tree.makeDirectories(path)];
  }

  /** An update package leaves out what its base has. */
  keep(step: FileStep): void {
    const { tree, claims } = this.walk;
    const path = this.claim(step);
    const present = tree.look(path);
    if (!present) {
      const advice = "install the full package, or run pkg_add --repair first";
      throw new PkgError("refused", `${this.name}: the update does not hold ${path}, which is missing; ${advice}`);
    }
    // The full package would put a local chmod right too.
    const item = claims.before.get(step.path)?.record.itemAt(step.path);
    if (!item || present.type !== "file" || sameOwnership(present, item, "file") || !holds(present, step.entry)) return;
    // Its present owner may have it open for writing, so it cannot become setuid in place.
    tree.setOwnership(path, present.uid === item.uid ? item : { ...item, mode: item.mode & 0o1777 });
  }

  /** Gives the ownership that the file is meant to have. */
  place(step: FileStep, staged: StagedFile): Ownership {
    const path = this.claim(step);
    const arrival = { step, staged, path, wanted: this.ownershipOf(step, staged.inode) };
    const present = this.walk.tree.look(path);
    if (present?.type === "directory") this.clearDirectory(path, path);
    if (!present || present.type === "directory" || this.makeWay(arrival, present)) this.put(arrival, path);
    return arrival.wanted;
  }

  private claim(step: FileStep): string {
    const { tree, placedBy } = this.walk;
    const directory = parentOf(step.path);
    if (this.reached?.directory !== directory || this.reached.revision !== tree.revision) {
      const [real] = this.reach(directory);
      this.reached = { directory, real, revision: tree.revision };
    }
    const path = this.reached.real === directory ? step.path : childOf(this.reached.real, leafOf(step.path));
    if (isWithin(path, this.walk.transaction.registry.directory)) {
      throw new PkgError("refused", `${this.name}: ${path} belongs to the registry, where no package may put a file`);
    }
    const rival = placedBy.get(path);
    if (rival) throw new PkgError("conflict", `${this.name}: ${step.path} is the same file as ${path} of ${rival}`);
    placedBy.set(path, this.name);
    this.carryBackup(step, path);
    return path;
  }

  /** Hard links are one file, so every `@mode`, `@owner` and `@group` on any of its names applies. */
  private ownershipOf(step: FileStep, inode: Inode): Ownership {
    const { ownership } = this.walk;
    if (inode.steps.length < 2) return ownership.forFile(this.name, step.attributes, inode.member, inode.file);
    const last = (key: keyof FileStep["attributes"]): string | undefined =>
      inode.steps.findLast(({ attributes }) => attributes[key])?.attributes[key];
    const known = this.ownerships.get(inode);
    const attributes = known ? {} : { mode: last("mode"), owner: last("owner"), group: last("group") };
    const wanted = known ?? ownership.forFile(this.name, attributes, inode.member, inode.file);
    this.ownerships.set(inode, wanted);
    return wanted;
  }

  /** Deals with the file that is there. Says whether ours is to take its place. */
  private makeWay(arrival: Arrival, present: DiskFile): boolean {
    const { step, staged, path } = arrival;
    const { claims, tree } = this.walk;
    const previous = claims.before.get(step.path);
    if (!previous) this.checkUnowned(arrival);
    const backup = !previous && this.preserves ? backupName(path, this.name) : undefined;
    if (backup && !tree.look(backup)) {
      tree.move(path, backup);
      return true;
    }
    if (holds(present, staged.inode.file.contents)) return !this.isInOrder(arrival, present);
    if (previous) {
      const recorded = previous.record.expectedOf(previous.step);
      return holds(present, recorded) !== false || this.meetEdit(arrival, present, recorded);
    }
    if (step.entry.role === "config") return this.offerBeside(arrival, "was there already", undefined);
    return this.saveAway(path, "belongs to no package");
  }

  /** Through a directory link, a path may be another package's under a different name. */
  private checkUnowned({ step, path }: Arrival): void {
    const { transaction, claims, root } = this.walk;
    const otherName = resolveIn("/", relativeTo(root, path));
    const [owner] =
      (otherName !== step.path && transaction.overview.owners([otherName], claims.changing).get(otherName)) || [];
    if (owner)
      throw new PkgError("conflict", `${this.name}: ${step.path} is the same file as ${otherName} of ${owner.name}`);
  }

  /** Whether an identical file can stay as it is: same ownership, and linked as it should be. */
  private isInOrder({ staged: { inode }, wanted }: Arrival, present: DiskFile): boolean {
    if (!sameOwnership(present, wanted, present.type)) return false;
    if (inode.steps.length < 2) return present.nlink === 1;
    const { tree } = this.walk;
    const isLinked =
      this.linkedInPlace.get(inode) ??
      (inode.steps.every(({ path }) => tree.look(tree.locate(path))?.ino === present.ino) &&
        present.nlink === inode.steps.length);
    this.linkedInPlace.set(inode, isLinked);
    return isLinked;
  }

  private meetEdit(arrival: Arrival, present: DiskFile, recorded: Contents): boolean {
    const { step, staged, path, wanted } = arrival;
    const { walk } = this;
    const isVolatile = step.entry.role === "volatile";
    const isRepair = this.change.action === "repair";
    if (walk.policy.force && !isVolatile) return this.saveAway(path, "was edited");
    if (isRepair && present.type === "file" && present.nlink === 1) {
      // Contents that are not the package's must not become setuid.
      walk.tree.setOwnership(path, { ...wanted, mode: wanted.mode & 0o1777 });
    }
    if (isRepair && !step.entry.role)
      walk.warn(`${this.name}: ${path} was edited, so it is kept; -f puts the original back`);
    if (isRepair || isVolatile || holds(staged.inode.file, recorded)) return false;
    return this.offerBeside(arrival, "was edited", recorded);
  }

  private saveAway(path: string, why: string, from = path): true {
    const spare = this.walk.tree.saveAway(path, from);
    this.walk.warn(`${this.name}: ${path} ${why}${from === path ? ", and" : "; that"} is now ${spare}`);
    return true;
  }

  /** Leaves the user's file, and puts ours beside it. An unedited .pkgnew from before is replaced. */
  private offerBeside(arrival: Arrival, why: string, recorded: Contents | undefined): false {
    const { path, staged } = arrival;
    const spare = spareName(path, "pkgnew", (candidate) => {
      const other = this.walk.tree.look(candidate);
      return (
        !other || holds(other, staged.inode.file.contents) === true || (!!recorded && holds(other, recorded) === true)
      );
    });
    this.put(arrival, spare);
    this.walk.warn(`${this.name}: ${path} ${why}, so it is kept; compare with: ${quote(["diff", "-u", path, spare])}`);
    return false;
  }

  /** A directory may give way to a file only when nothing but empty directories is left in it. */
  private clearDirectory(directory: string, top: string): void {
    const { tree } = this.walk;
    for (const path of tree.list(directory)) {
      if (tree.look(path)?.type === "directory") this.clearDirectory(path, top);
      else
        throw new PkgError(
          "refused",
          `${this.name}: ${top} is to be a file, but is a directory that holds ${path}; move that away`,
        );
    }
    tree.removeIfEmpty(directory);
    if (tree.look(directory))
      throw new PkgError("refused", `${this.name}: ${top} is to be a file, but is a directory in use`);
  }

  /** A backup is named for the package, so it follows an upgrade. */
  private carryBackup(step: FileStep, path: string): void {
    const { tree, claims } = this.walk;
    const previous = claims.before.get(step.path)?.record;
    if (!previous?.manifest.hasOption("preserve")) return;
    const [old, fresh] = [backupName(path, previous.name), backupName(path, this.name)];
    if (!tree.look(old) || (this.preserves && old === fresh)) return;
    if (this.preserves && !tree.look(fresh)) tree.move(old, fresh);
    else this.saveAway(path, "had displaced a file that will not be restored any more", old);
  }

  private put({ staged, wanted }: Arrival, path: string): void {
    const { walk } = this;
    walk.detail(`${this.name}: placing ${path}`);
    walk.tree.place(walk.isRehearsal ? staged.inode.file : deliver(walk.transaction, staged, wanted, path), path);
  }
}
