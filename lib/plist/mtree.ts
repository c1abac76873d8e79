// The directories of an mtree file. Everything else in it is passed over, as by `mtree -d`.

import { throwFaults } from "../errors";
import { MAX_LIST_LINES, MAX_PATH_BYTES } from "../limits";
import { exceedsBytes, fromBytes, toBytes } from "../text/bytes";
import { decodeText } from "../text/decode";
import { tidy } from "../text/paths";
import type { Attributes } from "./interpret";
import { isMode } from "./mode";
import { checkListLength } from "./parse";

export interface MtreeDirectory {
  /** Relative to the prefix; "." is the prefix itself. */
  name: string;
  attributes: Attributes;
}

const MAX_FAULTS = 100;
const ESCAPES: Record<string, string> = { s: " ", t: "\t", n: "\n", r: "\r" };
const TYPES = ["block", "char", "dir", "fifo", "file", "link", "socket"];

/** The byte that one of vis(3)'s escapes stands for, given without its backslash. */
function unescapeByte(text: string): string {
  if (text.length === 1) return ESCAPES[text] ?? text;
  if (/^\d/.test(text)) return String.fromCharCode(Number.parseInt(text, 8));
  const last = text.charCodeAt(text.length - 1);
  return String.fromCharCode((text.startsWith("M") ? 0x80 : 0) | (text.at(-2) === "^" ? last ^ 0x40 : last));
}

function unescapeName(word: string): string {
  const raw = toBytes(word)
    .toString("latin1")
    .replace(/\\([0-3][0-7]{2}|M-.|M?\^.|.)/gs, (_, text: string) => unescapeByte(text));
  return fromBytes(Buffer.from(raw, "latin1"));
}

/** Each statement's words, with continued lines joined and comments dropped. */
function* statements(text: string): Generator<[line: number, words: string[]]> {
  let words: string[] = [];
  for (const [index, raw] of [...text.split("\n", MAX_LIST_LINES), ""].entries()) {
    const content = raw.replace(/(?:^|\s)#.*/s, "").trim();
    const continues = content.endsWith("\\");
    for (const word of (continues ? content.slice(0, -1) : content).split(/\s+/)) if (word) words.push(word);
    if (continues || !words.length) continue;
    yield [index + 1, words];
    words = [];
  }
}

function keywordsOf(words: readonly string[]): [string, string][] {
  return words.map((word) => {
    const [keyword = "", ...value] = word.split("=");
    return [keyword.toLowerCase(), value.join("=")];
  });
}

/** Passed over, either of these would lose a directory or its mode without a word. */
function keywordFault(words: readonly string[]): string | undefined {
  const split = words.find((word) => word.startsWith("=") || /^(?:type|mode)=$/i.test(word));
  if (split) return `'${split}' is not KEYWORD=VALUE; leave out the blanks around =`;
  const type = new Map(keywordsOf(words)).get("type");
  return type && !TYPES.includes(type.toLowerCase()) ? `'${type}' is not a type; a directory is type=dir` : undefined;
}

function directoryFault(name: string, { mode }: Attributes): string | undefined {
  if (name === ".." || name.startsWith("../") || name.startsWith("/")) return `${name} leaves the prefix`;
  if (name.includes("\0")) return "a name holds a NUL byte";
  if (exceedsBytes(name, MAX_PATH_BYTES)) return `a path is longer than ${MAX_PATH_BYTES} bytes`;
  return mode === undefined || isMode(mode) ? undefined : `'${mode}' is not a mode`;
}

export function parseMtree(bytes: Buffer, source: string): MtreeDirectory[] {
  const text = decodeText(bytes);
  checkListLength(text, source);
  const directories: MtreeDirectory[] = [];
  const faults: string[] = [];
  const defaults = new Map<string, string>();
  const open: string[] = [];
  for (const [line, [first = "", ...rest]] of statements(text)) {
    if (faults.length >= MAX_FAULTS) break;
    const command = first.toLowerCase();
    const misspelled = keywordFault(rest);
    if (misspelled) faults.push(`${source}:${line}: ${misspelled}`);
    else if (command === "/set") for (const [keyword, value] of keywordsOf(rest)) defaults.set(keyword, value);
    else if (command === "/unset") {
      for (const keyword of rest.includes("all") ? [...defaults.keys()] : rest) defaults.delete(keyword);
    } else if (first === "..") open.pop();
    else {
      const own = new Map(keywordsOf(rest));
      const pick = (...keywords: string[]): string | undefined =>
        [own, defaults].flatMap((given) => keywords.map((keyword) => given.get(keyword))).find(Boolean);
      if (pick("type")?.toLowerCase() !== "dir") continue;
      const word = unescapeName(first);
      // A name with a slash is a full path, and does not open a level.
      const name = tidy(word.includes("/") ? word : `${open.at(-1) ?? "."}/${word}`);
      if (!word.includes("/")) open.push(name);
      const attributes = { mode: pick("mode"), owner: pick("uname", "uid"), group: pick("gname", "gid") };
      const fault = directoryFault(name, attributes);
      if (fault) faults.push(`${source}:${line}: ${fault}`);
      else directories.push({ name, attributes });
    }
  }
  throwFaults("invalid-input", `${source} has several faults`, faults);
  return directories;
}
