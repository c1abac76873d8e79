// Reads a text file as people save it: any byte-order mark, UTF-16, any line ending.

import { fromBytes } from "./bytes";

function utf16Order(bytes: Buffer): "little" | "big" | undefined {
  if (bytes.length < 2 || bytes.length % 2) return undefined;
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "little";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "big";
  // Without a mark, the zero half of the first characters gives it away.
  if (bytes[0] && bytes[1] === 0 && !bytes[3]) return "little";
  if (bytes[0] === 0 && bytes[1] && !bytes[2]) return "big";
  return undefined;
}

/** The file's text, with every line ending turned into a newline. */
export function decodeText(bytes: Buffer): string {
  const order = utf16Order(bytes);
  const text = order
    ? (order === "big" ? Buffer.from(bytes).swap16() : bytes).toString("utf16le").toWellFormed()
    : fromBytes(bytes);
  const unmarked = text.includes("\ufeff") ? text.replace(/^\ufeff+/gm, "") : text;
  const unified = unmarked.includes("\r") ? unmarked.replace(/\r\r\n|\r\n?/g, "\n") : unmarked;
  // DOS editors end a file with Ctrl-Z.
  return unified.endsWith("\x1a") ? unified.slice(0, -1) : unified;
}

/** The lines of a text, without the empty one after the last newline. */
export function linesOf(text: string): string[] {
  const lines = text.split("\n");
  if (lines.at(-1) === "") lines.pop();
  return lines;
}

export function joinLines(lines: readonly string[]): string {
  return lines.length ? `${lines.join("\n")}\n` : "";
}
