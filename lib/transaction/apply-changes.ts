// Carries out a plan: count space, stage, rehearse, then take the old versions out and put the new ones in.

import { memberKey } from "../archive/package-file";
import { SCRIPTS } from "../archive/metadata";
import type { InstalledSet } from "../plan/installed";
import { dependentsFirst } from "../plan/removal";
import type { FileStep } from "../plist/interpret";
import { parseMtree } from "../plist/mtree";
import type { PackageChange } from "../registry/history";
import { absolute, readIfPresent } from "../system/files";
import { physicalPath } from "../system/resolver";
import { chosenTemplate } from "../system/temporary";
import { remember } from "../text/collections";
import { decodeText } from "../text/decode";
import { childOf, parentOf, tidy } from "../text/paths";
import { type Change, type Incoming, isInPlace, type Policy, summarizeChange } from "./change";
import { warnOfLeftovers } from "./leftovers";
import { checkFileConflicts } from "./path-claims";
import { type Prepared, putIn } from "./put-in";
import { formatRequiredBy, setRecordFile } from "./records";
import { type Destination, SpaceCount } from "./space";
import { type StagedPackage, stagePackage } from "./stage";
import { takeOut } from "./take-out";
import type { Transaction } from "./transaction";
import { Walk } from "./walk";
import type { Area } from "./workspace";

type Arriving = Change & { incoming: Incoming };

/** The template that `-t` or PKG_TMPDIR gives, unless the package insists on its prefix. */
function templateFor({ options }: Transaction, { packed }: Incoming): string | undefined {
  return packed.hasOption("extract-in-place") ? undefined : chosenTemplate(options);
}

function countSpace(transaction: Transaction, arriving: readonly Arriving[]): void {
  const { tree, workspace, registry } = transaction;
  const at = (physical: string): Destination => {
    const directory = tree.nearestOnDisk(physical);
    return { directory, volume: workspace.volumeOf(directory) };
  };
  const known = new Map<string, Destination>();
  const inDirectory = (logical: string): Destination =>
    remember(known, logical, () => at(tree.resolve(tidy(logical)).path));
  const count = new SpaceCount();
  for (const { incoming } of arriving) {
    const template = templateFor(transaction, incoming);
    const staging = template ? at(physicalPath(parentOf(absolute(template)))) : inDirectory(incoming.packed.home);
    count.addPackage(incoming, staging, at(registry.directory), (path) => inDirectory(parentOf(path)));
  }
  count.check(arriving.length === 1 ? (arriving[0]?.name ?? "") : "this run");
}

/** The area is made on first use: a package without files needs none. */
async function stagingAreaFor(transaction: Transaction, incoming: Incoming): Promise<() => Area> {
  const { tree, workspace } = transaction;
  const template = templateFor(transaction, incoming);
  let area: Area | undefined;
  if (template) return () => (area ??= workspace.areaAt(template));
  const home = tree.workNear(incoming.packed.home);
  if (!incoming.packed.hasOption("extract-in-place")) return () => (area ??= tree.areaFor(home));
  if (tree.makeDirectories(home)) await transaction.apply();
  return () => (area ??= workspace.areaAt(childOf(home, ".pkg-stage.XXXXXX")));
}

/** The file that `@display` or `@mtree` names: a `+` file, or one of the package's other files. */
function referencedFile(
  { metadata, packed }: Incoming,
  staged: StagedPackage,
  kind: "display" | "mtree",
): Buffer | undefined {
  const step = packed.steps.find((other) => other.kind === "reference" && other.entry.kind === kind);
  const name = packed.valuesOf(kind)[0] ?? (kind === "display" ? "+DISPLAY" : "+MTREE_DIRS");
  const other =
    staged.extras.get(memberKey(name)) ?? (step && "path" in step ? staged.files.get(step.path) : undefined);
  return metadata.get(name) ?? (other?.inode.file.type === "file" ? readIfPresent(other.source) : undefined);
}

async function prepare(
  transaction: Transaction,
  arriving: readonly Arriving[],
  after: InstalledSet,
): Promise<[Prepared[], notices: string[]]> {
  const { reporter, workspace, nursery } = transaction;
  const total = arriving.reduce((sum, { incoming }) => sum + incoming.packed.files.size, 0);
  const prepared: Prepared[] = [];
  const notices: string[] = [];
  let done = 0;
  for (const change of arriving) {
    const { incoming } = change;
    const area = await stagingAreaFor(transaction, incoming);
    const newPath = (step: FileStep): string => {
      const path = step.use === "install" ? nursery.pathFor(area(), step.path) : workspace.newPath(area());
      transaction.unflushed.push(path);
      return path;
    };
    const staged = await stagePackage(incoming.archive, incoming.packed, newPath, (isNewFile) => {
      reporter.throwIfStopped();
      if (isNewFile) reporter.progress("unpacking", Math.min(++done, total), total);
    });
    const [display, mtree] = (["display", "mtree"] as const).map((kind) =>
      isInPlace(change) ? undefined : referencedFile(incoming, staged, kind),
    );
    if (display) notices.push(decodeText(display));
    const directories = mtree ? parseMtree(mtree, `${change.name}: mtree file`) : [];
    prepared.push({ change, incoming, staged, mtree: directories, requiredBy: after.requiredBy(change.name) });
  }
  reporter.progress("unpacking", total, total);
  return [prepared, notices];
}

function runsAnything(changes: readonly Change[], policy: Policy): boolean {
  return (
    policy.scripts !== false &&
    changes.some(
      ({ outgoing, incoming }) =>
        SCRIPTS.some((script) => outgoing?.record.get(script) ?? incoming?.metadata.get(script)) ||
        [outgoing, incoming].some((side) => side?.steps.some(({ kind }) => kind === "command")),
    )
  );
}

/** All old versions go first, dependents before what they need, so that a path can move or change type. */
async function walkChanges(walk: Walk, leaving: readonly Change[], prepared: readonly Prepared[]): Promise<void> {
  walk.expect(leaving.reduce((sum, { outgoing }) => sum + (outgoing?.steps.length ?? 0), 0));
  for (const change of leaving) if (change.outgoing) await takeOut(walk, change, change.outgoing);
  walk.expect(prepared.reduce((sum, { incoming }) => sum + incoming.steps.length, 0));
  for (const one of prepared) await putIn(walk, one);
}

/** Rewrites +REQUIRED_BY in the records that the run leaves in place, where their dependents change. */
function updateRequiredBy(
  transaction: Transaction,
  changes: readonly Change[],
  before: InstalledSet,
  after: InstalledSet,
): void {
  const replaced = changes.filter((change) => !isInPlace(change));
  const involved = replaced.flatMap(({ name, outgoing }) => (outgoing ? [name, outgoing.record.name] : [name]));
  const patterns = involved.flatMap((name) => [
    ...before.dependsOf(name),
    ...after.dependsOf(name),
    // A pattern with alternatives may now be met best by another package.
    ...after.holdersOf("depends", name).map(({ pattern }) => pattern),
  ]);
  const fresh = new Set(involved);
  for (const name of new Set(
    [...new Set(patterns)].flatMap((pattern) => [...after.matching(pattern), ...after.namedBy(pattern)]),
  )) {
    if (!fresh.has(name)) setRecordFile(transaction, name, "+REQUIRED_BY", formatRequiredBy(after.requiredBy(name)));
  }
}

/**
 * Makes `changes`, which are in the order to install in. `others` are further changes of the same run, for
 * the history. Gives the install notices, to be shown once the run is committed.
 */
export async function applyChanges(
  transaction: Transaction,
  changes: readonly Change[],
  policy: Policy,
  others: readonly PackageChange[] = [],
): Promise<string[]> {
  const claims = checkFileConflicts(changes, transaction.overview);
  const arriving = changes.filter((change): change is Arriving => change.incoming !== undefined);
  const before = transaction.overview.installed();
  const after = before.after(
    claims.changing,
    arriving.map(({ name, incoming: { recorded } }) => ({
      name,
      depends: recorded.depends,
      conflicts: recorded.conflicts,
    })),
  );
  const byOldName = new Map(
    changes.flatMap((change) => (change.outgoing ? [[change.outgoing.record.name, change]] : [])),
  );
  const leaving = dependentsFirst([...byOldName.keys()], before).flatMap((name) => byOldName.get(name) ?? []);

  transaction.begin([...changes.map(summarizeChange), ...others]);
  transaction.workspace.meetsScripts = runsAnything(changes, policy);
  countSpace(transaction, arriving);
  const [prepared, notices] = await prepare(transaction, arriving, after);
  // With nothing to run, the one real pass is itself complete before anything changes.
  if (arriving.length && transaction.workspace.meetsScripts) {
    await walkChanges(new Walk(transaction, policy, claims, true), leaving, prepared);
  }
  const walk = new Walk(transaction, policy, claims, false);
  await walkChanges(walk, leaving, prepared);
  if (policy.record !== false) updateRequiredBy(transaction, changes, before, after);
  await walk.apply();
  warnOfLeftovers(walk);
  return notices;
}
