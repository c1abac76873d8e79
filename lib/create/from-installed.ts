// A recipe that packs an installed package again, with its files as they are now.

import { METADATA_ORDER, type MetadataName } from "../archive/metadata";
import { PkgError } from "../errors";
import type { Entry } from "../plist/entry";
import type { PackageRecord } from "../registry/record";
import type { Registry } from "../registry/registry";
import { lstat } from "../system/files";
import { PathResolver } from "../system/resolver";
import type { Recipe } from "./recipe";

export function oneInstalled(registry: Registry, operand: string): PackageRecord {
  const [name = "", ...others] = registry.select([operand]);
  if (others.length) throw new PkgError("usage", `${operand} means several packages: ${[name, ...others].join(", ")}`);
  return registry.record(name);
}

/** With `dropsMissing`, a file that has been deleted is a local change rather than a fault. */
export function recipeFromInstalled(registry: Registry, operand: string, dropsMissing: boolean): Recipe {
  const record = oneInstalled(registry, operand);
  const { manifest } = record;
  const resolver = new PathResolver(registry.root);
  const missing = [...manifest.files.values()].filter(({ path }) => dropsMissing && !lstat(resolver.locate(path)));
  const dropped = new Set<Entry>(missing.map(({ entry }) => entry));
  const entries = manifest.entries
    .filter(
      (entry) => !dropped.has(entry) && entry.kind !== "removed" && entry.kind !== "unknown" && entry.kind !== "srcdir",
    )
    // A part that was left out has no files here.
    .map((entry) =>
      entry.kind === "subpackage" && entry.omittedSize !== undefined
        ? { ...entry, name: "", optional: undefined, omittedSize: undefined }
        : entry,
    );
  const metadata = new Map<MetadataName, Buffer>();
  for (const name of METADATA_ORDER) {
    const bytes = name === "+CONTENTS" ? undefined : record.get(name);
    if (bytes) metadata.set(name, bytes);
  }
  return { name: record.name, source: record.listPath, entries, faults: [], metadata };
}
