// File names are bytes. In a string, a byte that is not UTF-8 stands as the lone surrogate U+DC00 + byte.

import { isUtf8 } from "node:buffer";

export const STRAY_BYTE = /([\udc80-\udcff])/gu;

function sequenceLength(lead: number): number {
  return lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
}

export function fromBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = "";
  let runStart = 0;
  for (let at = 0; at < bytes.length; ) {
    const lead = bytes.readUInt8(at);
    if (lead < 0x80) at++;
    else if (isUtf8(bytes.subarray(at, at + sequenceLength(lead)))) at += sequenceLength(lead);
    else {
      text += bytes.toString("utf8", runStart, at) + String.fromCharCode(0xdc00 + lead);
      runStart = ++at;
    }
  }
  return text + bytes.toString("utf8", runStart);
}

export function toBytes(text: string): Buffer {
  if (text.isWellFormed()) return Buffer.from(text);
  const pieces = text.split(STRAY_BYTE);
  return Buffer.concat(pieces.map((piece, i) => (i % 2 ? Buffer.of(strayByteValue(piece)) : Buffer.from(piece))));
}

export function strayByteValue(character: string): number {
  return character.charCodeAt(0) - 0xdc00;
}

/** A path in the form that `node:fs` passes to the kernel unchanged. */
export function native(path: string): string | Buffer {
  return path.isWellFormed() ? path : toBytes(path);
}

export function exceedsBytes(text: string, limit: number): boolean {
  return text.length * 3 > limit && toBytes(text).length > limit;
}
