// Compressed chunks to plain ones. The compression is known from the first bytes, never from a suffix.

import { createGunzip } from "node:zlib";
import { causeOf, PkgError, toPkgError } from "../errors";
import { MAX_METADATA_BYTES } from "../limits";
import type { Compression } from "../names/package-name";
import { CHUNK_BYTES, tooLarge } from "../system/files";

const MAGIC: [Compression, RegExp][] = [
  ["gzip", /^1f8b/],
  ["bzip2", /^425a683[1-9]/],
  ["xz", /^fd377a585a00/],
  ["zstd", /^(?:28b52ffd|5.2a4d18)/],
];

/** Inflates on the thread pool, so the next chunk is made while the caller works on this one. */
async function* gunzip(input: Iterator<Buffer>, chunkBytes: number, label: string): AsyncGenerator<Buffer, void> {
  const inflater = createGunzip({ chunkSize: chunkBytes });
  const ready: Buffer[] = [];
  let wake = (): void => {};
  let outcome: Error | "ended" | undefined;
  const settle = (result: Error | "ended"): void => {
    outcome ??= result;
    wake();
  };
  const feed = (): void => {
    if (inflater.destroyed || inflater.writableEnded) return;
    try {
      const next = input.next();
      if (next.done) inflater.end();
      else inflater.write(next.value, feed);
    } catch (error) {
      settle(toPkgError(error, label));
    }
  };
  inflater.on("data", (chunk: Buffer) => {
    if (ready.push(chunk) > 2) inflater.pause();
    wake();
  });
  inflater.on("end", () => settle("ended"));
  inflater.on("error", (error) => {
    const cause = /unexpected end/.test(error.message)
      ? "the archive is cut short"
      : `damaged archive: ${causeOf(error)}`;
    settle(new PkgError("invalid-package", `${label}: ${cause}`));
  });
  // Two writes in flight: the inflater never waits for the disk.
  feed();
  feed();
  try {
    for (;;) {
      const chunk = ready.shift();
      if (chunk) yield chunk;
      else if (outcome === "ended") return;
      else if (outcome) throw outcome;
      else {
        inflater.resume();
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
  } finally {
    inflater.destroy();
  }
}

function* prepend(first: Buffer, rest: Iterator<Buffer>): Generator<Buffer> {
  yield first;
  for (let next = rest.next(); !next.done; next = rest.next()) yield next.value;
}

export async function* decompress(
  input: Iterator<Buffer>,
  label: string,
  chunkBytes = CHUNK_BYTES,
): AsyncGenerator<Buffer, void> {
  const first = input.next();
  if (first.done) return;
  const magic = first.value.toString("hex", 0, 6);
  const compression = MAGIC.find(([, signature]) => signature.test(magic))?.[0] ?? "none";
  const whole = prepend(first.value, input);
  if (compression === "none") yield* whole;
  else if (compression === "gzip") yield* gunzip(whole, chunkBytes, label);
  else yield* (await import("./external-codec")).filterThrough(compression, "decompress", whole, label);
}

/** Unpacks a summary or a like file, compressed or not, within the limit on metadata. */
export async function decompressWhole(bytes: Buffer, label: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of decompress([bytes].values(), label)) {
    total += chunk.length;
    if (total > MAX_METADATA_BYTES) throw tooLarge(`${label}, unpacked,`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
