// Tar blocks to members, from a stream of large chunks. File data is passed on without being copied.

import { PkgError } from "../errors";
import { MAX_METADATA_BYTES } from "../limits";
import { tooLarge } from "../system/files";
import { BLOCK_BYTES, type Member, paddingAfter, TYPE_FLAGS } from "./member";
import { BLANK_BLOCK_SUM, FIELDS, hasPrefixField, headerSum, numberField, textField } from "./tar-header";

const TYPES = new Map<string, Member["type"]>([
  ...Object.entries(TYPE_FLAGS).map(([type, flag]) => [flag, type as Member["type"]] as const),
  ["\0", "file"],
  ["7", "file"],
]);
const PLAIN_FILE = TYPE_FLAGS.file.charCodeAt(0);
const MAX_EXTENSION_BYTES = 1024 * 1024;
const MAX_EXTENSIONS_IN_A_ROW = 16;
const MAX_TRAILING_BYTES = 16 * 1024 * 1024;
const MAX_ID = 2 ** 32 - 2;
const MAX_TIME = 2 ** 36;

function within(value: number, limit: number): number {
  return value >= 0 && value <= limit ? Math.floor(value) : 0;
}

export class TarReader {
  private chunk: Buffer = Buffer.alloc(0);
  private offset = 0;
  /** Bytes of the current member's data that have not been read, and the padding after them. */
  private unread = 0;
  private padding = 0;
  private hasBegun = false;

  constructor(
    private readonly chunks: AsyncGenerator<Buffer, void>,
    /** Names the archive in errors. */
    readonly label: string,
  ) {}

  damaged(cause: string): PkgError {
    return new PkgError("invalid-package", `${this.label}: ${cause}`);
  }

  /** The next member, or undefined once the archive has ended as it should. */
  async next(): Promise<Member | undefined> {
    let extended: Map<string, string> | undefined;
    for (let count = 0; count <= MAX_EXTENSIONS_IN_A_ROW; count++) {
      const skipped = this.unread + this.padding;
      if (this.offset + skipped <= this.chunk.length) this.offset += skipped;
      else await this.consume(skipped, () => {});
      this.unread = this.padding = 0;
      const block = this.takeBuffered(BLOCK_BYTES) ?? (await this.take(BLOCK_BYTES));
      const sum = headerSum(block);
      const stated = numberField(block, FIELDS.checksum);
      if (sum === BLANK_BLOCK_SUM && stated === 0) return this.finish();
      if (sum !== stated)
        throw this.damaged(this.hasBegun ? "damaged archive: a header's checksum is wrong" : "not a package");
      this.hasBegun = true;
      const typeFlag = String.fromCharCode(block[FIELDS.type[0]] ?? 0);
      if (!"xgLK".includes(typeFlag)) return this.toMember(block, typeFlag, extended);
      const size = numberField(block, FIELDS.size);
      if (!(size <= MAX_EXTENSION_BYTES)) throw this.damaged("damaged archive: an extended header is too large");
      const body = await this.take(size);
      this.padding = paddingAfter(size);
      extended ??= new Map();
      if (typeFlag === "x") this.readPax(body, extended);
      else if (typeFlag !== "g") extended.set(typeFlag === "L" ? "path" : "linkpath", textField(body, [0, size]));
    }
    throw this.damaged("damaged archive: extended headers without a member");
  }

  /** The next member where it is a plain file whose header lies in this chunk. Else it is left for `next`. */
  nextAtHand(): Member | undefined {
    const start = this.offset + this.unread + this.padding;
    if (start + BLOCK_BYTES > this.chunk.length || this.chunk[start + FIELDS.type[0]] !== PLAIN_FILE) return undefined;
    const block = this.chunk.subarray(start, start + BLOCK_BYTES);
    if (headerSum(block) !== numberField(block, FIELDS.checksum)) return undefined;
    this.offset = start + BLOCK_BYTES;
    return this.toMember(block, TYPE_FLAGS.file, undefined);
  }

  /** The current member's data where it lies in one chunk, as most files' does. Else it is left for `readData`. */
  dataAtHand(): Buffer | undefined {
    const data = this.takeBuffered(this.unread);
    if (data) this.unread = 0;
    return data;
  }

  /** Passes the current member's data to `consume`, piece by piece. */
  async readData(consume: (piece: Buffer) => void): Promise<void> {
    const length = this.unread;
    this.unread = 0;
    await this.consume(length, consume);
  }

  /** The whole of a member that holds metadata. */
  async readWhole(member: Member): Promise<Buffer> {
    if (member.size > MAX_METADATA_BYTES) throw tooLarge(`${this.label}: ${member.name}`);
    this.unread = 0;
    return this.take(member.size);
  }

  async close(): Promise<void> {
    await this.chunks.return();
  }

  private toMember(block: Buffer, typeFlag: string, extended: ReadonlyMap<string, string> | undefined): Member {
    const prefix = hasPrefixField(block) ? textField(block, FIELDS.prefix) : "";
    const name = extended?.get("path") ?? (prefix && `${prefix}/`) + textField(block, FIELDS.name);
    const flagged = TYPES.get(typeFlag);
    const isSparse = extended?.has("GNU.sparse.size") || extended?.has("GNU.sparse.major");
    if (!flagged || isSparse) throw this.damaged(`${name} is a kind of member that a package cannot hold`);
    const type = flagged === "file" && name.endsWith("/") ? "directory" : flagged;
    const size = type === "file" ? Number(extended?.get("size") ?? numberField(block, FIELDS.size)) : 0;
    if (!Number.isSafeInteger(size) || size < 0) throw this.damaged(`damaged archive: ${name} has no valid size`);
    this.unread = size;
    this.padding = paddingAfter(size);
    const isDevice = type === "char" || type === "block";
    return {
      name,
      type,
      size,
      mode: numberField(block, FIELDS.mode) & 0o7777,
      uid: within(Number(extended?.get("uid") ?? numberField(block, FIELDS.uid)), MAX_ID),
      gid: within(Number(extended?.get("gid") ?? numberField(block, FIELDS.gid)), MAX_ID),
      owner: extended?.get("uname") ?? textField(block, FIELDS.owner),
      group: extended?.get("gname") ?? textField(block, FIELDS.group),
      mtime: within(Number(extended?.get("mtime") ?? numberField(block, FIELDS.mtime)), MAX_TIME),
      target: extended?.get("linkpath") ?? textField(block, FIELDS.target),
      device: isDevice
        ? { major: numberField(block, FIELDS.major) || 0, minor: numberField(block, FIELDS.minor) || 0 }
        : undefined,
    };
  }

  /** Pax's own parser reads text, and would lose names that are not UTF-8. */
  private readPax(body: Buffer, extended: Map<string, string>): void {
    for (let at = 0; at < body.length && body[at] !== 0; ) {
      const blank = body.indexOf(" ", at);
      const equals = body.indexOf("=", at);
      const end = at + Number(body.toString("latin1", at, blank));
      if (!(at < blank && blank < equals && equals < end && body[end - 1] === 0x0a)) {
        throw this.damaged("damaged archive: an extended header cannot be read");
      }
      extended.set(body.toString("latin1", blank + 1, equals), textField(body, [equals + 1, end - equals - 2]));
      at = end;
    }
  }

  /** Reads to the very end, because that is where a compressor keeps its checksum. */
  private async finish(): Promise<undefined> {
    if ((await this.take(BLOCK_BYTES)).some(Boolean)) throw this.damaged("damaged archive: a header is blank");
    let trailing = this.chunk.length - this.offset;
    for await (const chunk of this.chunks) {
      trailing += chunk.length;
      if (trailing > MAX_TRAILING_BYTES) throw this.damaged("damaged archive: data goes on after its end");
    }
    if (trailing % BLOCK_BYTES) throw this.damaged("the archive is cut short");
    return undefined;
  }

  private takeBuffered(length: number): Buffer | undefined {
    if (this.offset + length > this.chunk.length) return undefined;
    this.offset += length;
    return this.chunk.subarray(this.offset - length, this.offset);
  }

  /** A copy, so that keeping it does not keep a whole chunk alive. */
  private async take(length: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    await this.consume(length, (piece) => pieces.push(piece));
    return Buffer.concat(pieces);
  }

  private async consume(length: number, use: (piece: Buffer) => void): Promise<void> {
    for (let left = length; left > 0; ) {
      if (this.offset === this.chunk.length) {
        const next = await this.chunks.next();
        if (next.done) throw this.damaged(this.endedEarly());
        this.chunk = next.value;
        this.offset = 0;
      }
      const piece = this.chunk.subarray(this.offset, this.offset + left);
      this.offset += piece.length;
      left -= piece.length;
      use(piece);
    }
  }

  private endedEarly(): string {
    if (this.hasBegun) return "the archive is cut short";
    return this.chunk.length ? "not a package, or cut short" : "the file is empty";
  }
}
