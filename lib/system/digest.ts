// Checksums of files.

import { createHash, type Hash, hash } from "node:crypto";
import { scanFile } from "./files";

export type Algorithm = "md5" | "sha256";

export function digestOf(bytes: Uint8Array, algorithm: Algorithm): string {
  return hash(algorithm, bytes);
}

/** Takes a file's bytes piece by piece. A file that comes in one piece, as most do, needs no hash object. */
export class Digester {
  private md5: Hash | undefined;
  private sha256: Hash | undefined;

  constructor(
    private readonly wantsMd5: boolean,
    private readonly wantsSha256: boolean,
  ) {}

  update(piece: Uint8Array): void {
    if (this.wantsMd5) (this.md5 ??= createHash("md5")).update(piece);
    if (this.wantsSha256) (this.sha256 ??= createHash("sha256")).update(piece);
  }

  finish(lastPiece: Uint8Array = new Uint8Array(0)): Partial<Record<Algorithm, string>> {
    return {
      md5: this.wantsMd5 ? (this.md5?.update(lastPiece).digest("hex") ?? hash("md5", lastPiece)) : undefined,
      sha256: this.wantsSha256
        ? (this.sha256?.update(lastPiece).digest("hex") ?? hash("sha256", lastPiece))
        : undefined,
    };
  }
}

/** Where `size` is known, a small file takes a single read. */
export function digestFile(path: string, algorithm: Algorithm, size?: number): string {
  const digester = new Digester(algorithm === "md5", algorithm === "sha256");
  let digest: string | undefined;
  scanFile(
    path,
    (chunk, isLast) => {
      if (isLast) digest = digester.finish(chunk)[algorithm];
      else digester.update(chunk);
    },
    size,
  );
  return digest ?? digester.finish()[algorithm] ?? "";
}
