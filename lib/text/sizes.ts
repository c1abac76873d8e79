// Byte counts as people read and type them.

import { PkgError } from "../errors";

const UNITS = "KMGT";

export function formatSize(bytes: number): string {
  const power = Math.min(UNITS.length, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power ? `${(bytes / 1024 ** power).toFixed(1)} ${UNITS.charAt(power - 1)}iB` : `${bytes} bytes`;
}

/** Reads `1500`, `64k`, `1.5M` or `2GiB`. Units are powers of 1024. */
export function parseSize(text: string): number {
  const [, count, unit] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])i?)?B?$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(count) * 1024 ** (unit ? UNITS.indexOf(unit.toUpperCase()) + 1 : 0));
  if (!(bytes > 0)) throw new PkgError("usage", `'${text}' is not a size; give one such as 500k, 650M or 4G`);
  return bytes;
}
