// Entries to the text of +CONTENTS, in the dialect that the original tools read.

import { joinLines } from "../text/decode";
import { type Entry, EXTENSION, type FileEntry } from "./entry";
import { formatMode } from "./mode";

const OURS = `@comment ${EXTENSION}`;

function formatFile(file: FileEntry): string {
  if (file.again) return `${OURS}again ${file.name}`;
  let text = file.name;
  // The originals look for MD5 or Symlink on the very next line.
  if (file.md5 !== undefined) text += `\n@comment MD5:${file.md5}`;
  if (file.symlink !== undefined) text += `\n@comment Symlink:${file.symlink}`;
  if (file.sha256 !== undefined) text += `\n@comment SHA256:${file.sha256}`;
  if (file.size !== undefined) text += `\n${OURS}size ${file.size}`;
  if (file.node !== undefined) text += `\n${OURS}node ${file.node}`;
  if (file.linkIndex !== undefined) text += `\n${OURS}link ${file.linkIndex}`;
  if (file.role) text += `\n${OURS}${file.role}`;
  if (file.unchanged) text += `\n${OURS}unchanged`;
  if (file.origin !== undefined) text += `\n${OURS}from ${file.origin}`;
  return text;
}

function formatEntry(entry: Entry): string {
  switch (entry.kind) {
    case "file":
      return formatFile(entry);
    case "pkgdir":
      return `@pkgdir ${entry.name}${entry.packedMode === undefined ? "" : `\n${OURS}mode ${formatMode(entry.packedMode)}`}`;
    case "subpackage": {
      const omitted = entry.omittedSize === undefined ? "" : ` omitted=${entry.omittedSize}`;
      return `${OURS}subpackage ${entry.name}${entry.optional ? " optional" : ""}${omitted}`.trimEnd();
    }
    case "removed":
      return `${OURS}removed ${entry.origin} ${entry.name}`;
    case "dirrmtry":
    case "exec-update":
    case "noinst":
      return `${OURS}${entry.kind} ${entry.value}`;
    case "unknown":
      return `@${entry.value}`;
    default:
      return entry.value ? `@${entry.kind} ${entry.value}` : `@${entry.kind}`;
  }
}

export function formatList(entries: readonly Entry[]): string {
  return joinLines(entries.map(formatEntry));
}

/** Spells a path so that its line reads back as that file, or returns undefined where no spelling does. */
export function spellName(name: string): string | undefined {
  if (/[\n\r]|\s$/.test(name)) return undefined;
  return /^[@\s]/.test(name) ? `./${name}` : name;
}
