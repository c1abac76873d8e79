// The kinds of file that a package can hold, and the numbers of devices.

import type { Stats } from "node:fs";

export const FILE_TYPES = ["file", "symlink", "directory", "fifo", "char", "block", "socket"] as const;
export type FileType = (typeof FILE_TYPES)[number];

export const TYPE_NAMES: Record<FileType, string> = {
  file: "a regular file",
  symlink: "a symbolic link",
  directory: "a directory",
  fifo: "a named pipe",
  char: "a character device",
  block: "a block device",
  socket: "a socket",
};

export interface Device {
  major: number;
  minor: number;
}

export function typeOf(stats: Stats): FileType {
  if (stats.isFile()) return "file";
  if (stats.isDirectory()) return "directory";
  if (stats.isSymbolicLink()) return "symlink";
  if (stats.isFIFO()) return "fifo";
  if (stats.isCharacterDevice()) return "char";
  return stats.isBlockDevice() ? "block" : "socket";
}

/** Splits a device number as this system's `major` and `minor` macros do. */
export function deviceOf({ rdev }: Stats): Device {
  const high = Math.floor(rdev / 2 ** 32);
  switch (process.platform) {
    case "darwin":
      return { major: rdev >>> 24, minor: rdev & 0xffffff };
    case "freebsd":
      return { major: (high & ~0xff) | ((rdev >>> 8) & 0xff), minor: ((high & 0xff) << 8) | (rdev & 0xffff00ff) };
    case "openbsd":
      return { major: (rdev >>> 8) & 0xff, minor: (rdev & 0xff) | ((rdev >>> 16) << 8) };
    default:
      return { major: (rdev >>> 8) & 0xfff, minor: (rdev & 0xff) | ((rdev >>> 20) << 8) | (high << 20) };
  }
}

/** A pipe or a device as a list describes it; undefined for other types. */
export function describeNode(type: FileType, device: Device | undefined): string | undefined {
  if (type === "char" || type === "block") return `${type} ${device?.major ?? 0} ${device?.minor ?? 0}`;
  return type === "fifo" ? type : undefined;
}
