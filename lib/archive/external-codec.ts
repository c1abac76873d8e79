// bzip2, xz and zstd through the system's own tools, which are much faster than any decoder in JavaScript.

import { spawn } from "node:child_process";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { errnoOf, PkgError, toPkgError } from "../errors";
import type { Compression } from "../names/package-name";

export type ExternalCodec = Exclude<Compression, "gzip" | "none">;

/** Runs `input` through the tool of that name. */
export async function* filterThrough(
  tool: ExternalCodec,
  direction: "compress" | "decompress",
  input: Iterable<Buffer>,
  label: string,
): AsyncGenerator<Buffer, void> {
  const child = spawn(tool, [direction === "compress" ? "-c" : "-dc"]);
  const ended = new Promise<number | null | Error>((resolve) => child.on("error", resolve).on("close", resolve));
  let complaint = "";
  child.stderr.on("data", (data: Buffer) => {
    complaint += data.toString();
  });
  const fed = pipeline(Readable.from(input, { highWaterMark: 1 }), child.stdin).catch((error: unknown) => error);
  try {
    for await (const chunk of child.stdout) yield chunk as Buffer;
    const [outcome, feedError] = await Promise.all([ended, fed]);
    if (errnoOf(outcome) === "ENOENT") throw new PkgError("system", `${label}: needs ${tool}, which is not on PATH`);
    if (outcome instanceof Error) throw toPkgError(outcome, tool);
    if (feedError instanceof PkgError) throw feedError;
    if (outcome !== 0) {
      const cause = complaint.trim().split("\n")[0] || `${tool} failed`;
      throw direction === "compress"
        ? new PkgError("system", `${label}: ${cause}`)
        : new PkgError("invalid-package", `${label}: damaged or cut archive: ${cause}`);
    }
    if (feedError) throw toPkgError(feedError, label);
  } finally {
    child.kill();
    await fed;
  }
}
