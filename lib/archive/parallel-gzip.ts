// One gzip member made of blocks that are deflated side by side on the thread pool.

import { availableParallelism } from "node:os";
import { promisify } from "node:util";
import { constants, crc32, deflateRaw } from "node:zlib";
import { CHUNK_BYTES } from "../system/files";

const deflate = promisify(deflateRaw);
/** Past this, level 5 saves a third of the time for 1% more bytes. Below it the time hardly shows. */
const THOROUGH_BYTES = 32 * 1024 * 1024;
const WINDOW_BYTES = 32 * 1024;
/** No name and no time, so that the same input gives the same bytes. */
export const GZIP_HEADER = Buffer.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3);
const FINAL_EMPTY_BLOCK = Buffer.of(3, 0);
const POLYNOMIAL = 0xedb88320;

/** Deflates a run of blocks whose output can be put before or after another run's. */
export class DeflateRun {
  crc = 0;
  length = 0;
  private window: Buffer | undefined;
  private readonly pending: [block: Buffer, deflated: Promise<Buffer>][] = [];
  private readonly width = Math.min(availableParallelism(), 4) + 6;

  constructor(private readonly emit: (deflated: Buffer) => void) {}

  /** Takes over `block`, and waits only when enough blocks are under way. May give back one that it is done with. */
  async push(block: Buffer): Promise<Buffer | undefined> {
    this.crc = crc32(block, this.crc);
    this.length += block.length;
    this.pending.push([
      block,
      deflate(block, {
        // A sync flush ends on a byte boundary without ending the stream.
        finishFlush: constants.Z_SYNC_FLUSH,
        level: this.length <= THOROUGH_BYTES ? 6 : 5,
        dictionary: this.window,
        // Room for the whole result, or each piece would wait for the main thread.
        chunkSize: CHUNK_BYTES + WINDOW_BYTES,
      }),
    ]);
    this.window = block.subarray(-WINDOW_BYTES);
    return this.pending.length > this.width ? this.emitOldest() : undefined;
  }

  async drain(): Promise<void> {
    while (this.pending.length) await this.emitOldest();
  }

  private async emitOldest(): Promise<Buffer | undefined> {
    const [block, deflated] = this.pending.shift() ?? [];
    if (deflated) this.emit(await deflated);
    return block;
  }
}

/** Multiplies two polynomials modulo the CRC's. */
function multiply(a: number, b: number): number {
  let product = 0;
  for (let bit = 31, term = b; bit >= 0; bit--) {
    if ((a >>> bit) & 1) product ^= term;
    term = term & 1 ? (term >>> 1) ^ POLYNOMIAL : term >>> 1;
  }
  return product;
}

/** What ends a member made of `first` and then `second`. */
export function gzipTrailer(first: DeflateRun, second: DeflateRun): Buffer {
  // The joint CRC is the first one shifted past the second run's bytes, plus the second one.
  let shifted = first.crc;
  for (let bytes = second.length, power = 1 << 23; bytes > 0; bytes = Math.floor(bytes / 2)) {
    if (bytes % 2) shifted = multiply(shifted, power);
    power = multiply(power, power);
  }
  const trailer = Buffer.alloc(8);
  trailer.writeInt32LE(shifted ^ second.crc);
  trailer.writeUInt32LE((first.length + second.length) % 2 ** 32, 4);
  return Buffer.concat([FINAL_EMPTY_BLOCK, trailer]);
}
