// Checksums of files.

import { createHash } from "node:crypto";
import { scanFile } from "./files";

export type Algorithm = "md5" | "sha256";

export function digestFile(path: string, algorithm: Algorithm): string {
  const hash = createHash(algorithm);
  scanFile(path, (chunk) => hash.update(chunk));
  return hash.digest("hex");
}

export function digestOf(bytes: Uint8Array, algorithm: Algorithm): string {
  return createHash(algorithm).update(bytes).digest("hex");
}
