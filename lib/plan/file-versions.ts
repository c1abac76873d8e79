// A record remembers which version each file came from, so that partial updates apply in any order.

import { versionOf } from "../names/package-name";
import { compareVersions } from "../names/version";
import { directive, type Entry } from "../plist/entry";
import { spellName } from "../plist/format";
import type { FileStep, RemovedStep } from "../plist/interpret";
import { Manifest } from "../plist/manifest";
import { partsOf } from "../plist/parts";
import { relativeTo } from "../text/paths";

/** A file, or the fact that it was removed. */
export type FileState = FileStep | RemovedStep;

export function fileStatesOf(manifest: Manifest): Map<string, FileState> {
  const states = new Map<string, FileState>(manifest.files);
  for (const step of manifest.steps) if (step.kind === "removed") states.set(step.path, step);
  return states;
}

/** The files that partial updates brought from versions after `name`'s. */
export function statesNewerThan(name: string, recorded: Manifest): FileState[] {
  return [...fileStatesOf(recorded).values()].filter(
    ({ entry }) => entry.origin !== undefined && compareVersions(entry.origin, versionOf(name)) > 0,
  );
}

export function withOrigin(state: FileState, origin: string): FileState {
  return { ...state, entry: { ...state.entry, origin } } as FileState;
}

/** The list with these files in place of its own. Those that it lacks come before its first step. */
export function overlayFiles(manifest: Manifest, states: readonly FileState[]): Manifest {
  if (!states.length) return manifest;
  const present = fileStatesOf(manifest);
  const parts = new Set(partsOf(manifest).map(({ name }) => name));
  const replacements = new Map<Entry, Entry>();
  const added: Entry[] = [];
  for (const { entry, path, part } of states) {
    const old = present.get(path)?.entry;
    const relative = relativeTo(manifest.prefix, path);
    const renamed = { ...entry, name: old?.name ?? spellName(relative) ?? relative };
    const heading = (name: string): Entry[] => (parts.has(part) ? [{ kind: "subpackage", line: 0, name }] : []);
    if (old) replacements.set(old, renamed);
    else added.push(...heading(part), renamed, ...heading(""));
  }
  const entries = manifest.entries.map((entry) => replacements.get(entry) ?? entry);
  const prefixAt = entries.findIndex((entry) => entry.kind === "cwd" && entry.value.startsWith("/"));
  if (prefixAt < 0) return new Manifest([...entries, directive("cwd", "/"), ...added]);
  return new Manifest([...entries.slice(0, prefixAt + 1), ...added, ...entries.slice(prefixAt + 1)]);
}
