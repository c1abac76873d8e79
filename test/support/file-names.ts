// File names of any bytes that a packing list can hold.

import fc from "fast-check";
import { fromBytes } from "../../lib/text/bytes";

const SHELL_SYNTAX = [
  ..."'\"`$\\ \t*?[]{}()<>|&;#~!=-@%:".split(""),
  "$(touch hacked)",
  "`touch hacked`",
  "$HOME",
  "%D",
  "é",
  "a",
  "2",
];
const anyByte = fc.integer({ min: 1, max: 255 }).map((byte) => Buffer.of(byte));
const piece = fc.oneof(
  anyByte,
  fc.constantFrom(...SHELL_SYNTAX).map((text) => Buffer.from(text)),
);

/** One path component, with stray bytes as `fromBytes` gives them. */
export const fileName = fc
  .array(piece, { minLength: 1, maxLength: 8 })
  .map((pieces) => fromBytes(Buffer.concat(pieces)))
  .filter((name) => !/[/\n\r]|\s$|^\.\.?$/.test(name));
