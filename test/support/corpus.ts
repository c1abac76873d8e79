// The real packing lists in ../shared/corpus, and a plain reading of them that owes nothing to lib/plist.

import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { SHARED } from "./sandbox";

export const CORPUS_PREFIX = "/usr/pkg";

/** Unpacks the lists into `directory`, and gives each one's name and text. */
export function readCorpus(directory) {
  fs.mkdirSync(directory);
  for (const archive of fs.readdirSync(`${SHARED}/corpus`))
    execFileSync("tar", ["-xzf", `${SHARED}/corpus/${archive}`, "-C", directory], { stdio: "ignore" });
  return fs
    .readdirSync(directory, { recursive: true, encoding: "utf8" })
    .filter((name) => name.includes("/"))
    .sort()
    .map((name) => ({ name, text: fs.readFileSync(`${directory}/${name}`, "utf8") }));
}

/** The files that a list names, by absolute path, with their attributes; and each command with its % values. */
export function expectationsOf(text) {
  const files = new Map();
  const commands = [];
  const state = { cwd: CORPUS_PREFIX, mode: "", owner: "", group: "" };
  let last = "";
  const lines = text.split("\n").map((raw) => raw.trim());
  // -p replaces a @cwd that comes before the first file.
  const first = lines.findIndex((line) => /^(?:@cwd|[^@])/.test(line));
  for (const line of lines[first]?.startsWith("@cwd") ? lines.toSpliced(first, 1) : lines) {
    const [, directive, value] = /^@(\S+)\s*(.*)$/.exec(line) ?? [];
    const lastPath = path.resolve(state.cwd, last);
    if (directive in state) state[directive] = value;
    else if (directive === "exec" || directive === "unexec")
      commands.push({
        directive,
        F: last,
        D: state.cwd,
        B: last ? path.dirname(lastPath) : state.cwd,
        f: path.basename(last),
      });
    else if (line && !directive) {
      last = line;
      if (!files.has(path.resolve(state.cwd, line))) files.set(path.resolve(state.cwd, line), { ...state });
    }
  }
  // Some lists name a directory as well as the files in it.
  for (const file of files.keys())
    for (let above = path.dirname(file); above !== "/"; above = path.dirname(above)) files.delete(above);
  return { files, commands };
}

/** The lists' own commands edit /etc and call rm -rf. This swaps each for one that only prints its % values. */
export function withProbes(text) {
  return text.replace(/^\s*@((?:un)?exec)\s.*$/gim, `@$1 printf '%s|%s|%s|%s|%s\\n' $1 %F "%D" '%B' %f`);
}
