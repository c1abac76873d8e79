// Text to entries. Each line is judged alone here; what lines mean together is the interpreter's business.

import { PkgError } from "../errors";
import { MAX_LIST_LINES } from "../limits";
import { nameFault } from "../names/package-name";
import { patternFault } from "../names/pattern";
import { suggestion } from "../text/nearest";
import { type Entry, EXTENSION, type Fault, type FileEntry, type PlainKind } from "./entry";
import { isMode } from "./mode";

interface Syntax {
  kind: PlainKind;
  argument: "required" | "optional" | "none";
  /** Says what is wrong with the argument. */
  check?: (value: string) => string | undefined;
  severity?: Fault["severity"];
}

const OPTIONS = ["extract-in-place", "preserve"];

function checkName(value: string): string | undefined {
  const fault = nameFault(value);
  return fault && `the package name '${value}' ${fault}`;
}

function checkMode(value: string): string | undefined {
  return isMode(value) ? undefined : `'${value}' is not a mode; give one such as 644 or u+x,go-w`;
}

function checkOption(value: string): string | undefined {
  return OPTIONS.includes(value) ? undefined : `unknown option '${value}'${suggestion(value, OPTIONS)}`;
}

function checkPattern(value: string): string | undefined {
  return /\s/.test(value) ? `'${value}' holds a blank; give one pattern on each line` : patternFault(value);
}

const SYNTAX = new Map<string, Syntax>([
  ["blddep", { kind: "blddep", argument: "required" }],
  ["cd", { kind: "cwd", argument: "optional" }],
  ["conflicts", { kind: "pkgcfl", argument: "required", check: checkPattern }],
  ["cwd", { kind: "cwd", argument: "optional" }],
  ["dirrm", { kind: "dirrm", argument: "required" }],
  ["dirrmtry", { kind: "dirrmtry", argument: "required" }],
  ["display", { kind: "display", argument: "required" }],
  ["exec", { kind: "exec", argument: "required" }],
  ["exec-update", { kind: "exec-update", argument: "required" }],
  ["group", { kind: "group", argument: "optional" }],
  ["ignore", { kind: "ignore", argument: "none" }],
  ["ignore_inst", { kind: "ignore_inst", argument: "none" }],
  ["mode", { kind: "mode", argument: "optional", check: checkMode }],
  ["mtree", { kind: "mtree", argument: "required" }],
  ["name", { kind: "name", argument: "required", check: checkName }],
  ["noinst", { kind: "noinst", argument: "required" }],
  ["option", { kind: "option", argument: "required", check: checkOption, severity: "foreign" }],
  ["owner", { kind: "owner", argument: "optional" }],
  ["pkgcfl", { kind: "pkgcfl", argument: "required", check: checkPattern }],
  ["pkgdep", { kind: "pkgdep", argument: "required", check: checkPattern }],
  ["src", { kind: "srcdir", argument: "required" }],
  ["srcdir", { kind: "srcdir", argument: "required" }],
  ["unexec", { kind: "unexec", argument: "required" }],
]);
const DIRECTIVES = [...SYNTAX.keys(), "comment", "config", "pkgdir", "subpackage", "volatile"].map((key) => `@${key}`);
/** Directives of today's FreeBSD and OpenBSD, for which the nearest spelling would mislead. */
const OTHER_SYSTEMS = new Map([
  ["dir", "; did you mean @pkgdir?"],
  ["sample", "; did you mean @config?"],
  ["depend", "; did you mean @pkgdep?"],
]);
const USUAL_FACTS = /@comment MD5:([\da-f]+)\n@comment SHA256:([\da-f]+)\n@comment bsd-pkg:size (\d{1,15})\n/y;
const SUBPACKAGE = /^([\w+-]+(?:\.[\w+-]+)*)(\s+optional)?(?:\s+omitted=(\d+))?$/i;

/** A line's first word, in lower case, and the rest. */
export function splitKeyword(text: string): [keyword: string, value: string] {
  const blank = text.search(/\s/);
  return blank < 0 ? [text.toLowerCase(), ""] : [text.slice(0, blank).toLowerCase(), text.slice(blank).trimStart()];
}

class Parser {
  readonly entries: Entry[] = [];
  readonly faults: Fault[] = [];
  line = 0;

  read(raw: string): void {
    // Our own facts are taken as they stand: a link's target may end in a blank.
    if (raw.startsWith("@comment ") && this.readFact(raw.slice("@comment ".length))) return;
    const text = raw.trim();
    if (text.startsWith("@")) this.readDirective(...splitKeyword(text.slice(1)));
    else if (text) this.readName(text);
  }

  /** Three of every four lines of a package's list are these, so they are taken at one go. Gives where to go on. */
  readUsualFacts(text: string, at: number): number {
    const file = this.entries[this.entries.length - 1];
    USUAL_FACTS.lastIndex = at;
    const facts = file?.kind === "file" ? USUAL_FACTS.exec(text) : null;
    if (!facts || file?.kind !== "file") return at;
    file.md5 = facts[1];
    file.sha256 = facts[2];
    file.size = Number(facts[3]);
    this.line += 3;
    return USUAL_FACTS.lastIndex;
  }

  fault(cause: string, severity: Fault["severity"] = "error"): void {
    this.faults.push({ line: this.line, cause, severity });
  }

  private readName(name: string, extras?: Partial<FileEntry>): void {
    const { line } = this;
    if (extras) this.entries.push({ kind: "file", line, name, ...extras });
    else this.entries.push({ kind: name.endsWith("/") ? "pkgdir" : "file", line, name });
  }

  private readDirective(keyword: string, value: string): void {
    const { line } = this;
    const syntax = SYNTAX.get(keyword);
    const isPath = keyword === "config" || keyword === "volatile" || keyword === "pkgdir";
    if (!value && (isPath || syntax?.argument === "required")) this.fault(`@${keyword} needs an argument`, "foreign");
    else if (keyword === "pkgdir") this.entries.push({ kind: keyword, line, name: value });
    else if (keyword === "config" || keyword === "volatile") this.readName(value, { role: keyword });
    else if (keyword === "subpackage") this.readSubpackage(value);
    else if (keyword === "comment") {
      if (!this.readFact(value)) this.entries.push({ kind: keyword, line, value });
    } else if (syntax) {
      const cause = value && (syntax.argument === "none" ? `@${keyword} takes no argument` : syntax.check?.(value));
      if (cause) this.fault(cause, syntax.severity);
      else this.entries.push({ kind: syntax.kind, line, value });
    } else {
      this.fault(
        `unknown directive @${keyword}${OTHER_SYSTEMS.get(keyword) ?? suggestion(`@${keyword}`, DIRECTIVES)}`,
        "foreign",
      );
      this.entries.push({ kind: "unknown", line, value: `${keyword} ${value}`.trimEnd() });
    }
  }

  private readSubpackage(value: string): void {
    const [matched, name = "", optional, omitted] = SUBPACKAGE.exec(value) ?? [];
    if (value && !matched) {
      this.fault(`'${value}' is not NAME or NAME optional; a name is letters, digits, _, + and -, nested by dots`);
      return;
    }
    this.entries.push({
      kind: "subpackage",
      line: this.line,
      name,
      ...(optional && { optional: true }),
      ...(omitted && { omittedSize: Number(omitted) }),
    });
  }

  /** Takes a comment that says something to us. Returns false for an ordinary one. */
  private readFact(comment: string): boolean {
    const last = this.entries.at(-1);
    if (comment.startsWith(EXTENSION)) return this.readExtension(comment.slice(EXTENSION.length).trimEnd(), last);
    if (last?.kind !== "file") return false;
    if (comment.startsWith("MD5:")) last.md5 = comment.slice("MD5:".length).trimEnd().toLowerCase();
    else if (comment.startsWith("SHA256:")) last.sha256 = comment.slice("SHA256:".length).trimEnd().toLowerCase();
    else if (comment.startsWith("Symlink:")) last.symlink = comment.slice("Symlink:".length);
    else return false;
    return true;
  }

  private readExtension(text: string, last: Entry | undefined): boolean {
    const [keyword, value] = splitKeyword(text);
    if (last?.kind === "file" && readFileFact(last, keyword, value)) return true;
    if (keyword === "mode" && last?.kind === "pkgdir" && /^[0-7]{1,4}$/.test(value)) {
      last.packedMode = Number.parseInt(value, 8);
    } else if (keyword === "again" && value) this.readName(value, { again: true });
    else if (keyword === "removed" && /\s/.test(value)) {
      const [origin, name] = splitKeyword(value);
      this.entries.push({ kind: "removed", line: this.line, origin, name });
    } else if (["dirrmtry", "exec-update", "noinst", "subpackage"].includes(keyword))
      this.readDirective(keyword, value);
    else return false;
    return true;
  }
}

function readFileFact(file: FileEntry, keyword: string, value: string): boolean {
  if (keyword === "size" && /^\d{1,15}$/.test(value)) file.size = Number(value);
  else if (keyword === "config" || keyword === "volatile") file.role = keyword;
  else if (keyword === "node") file.node = value;
  else if (keyword === "link" && /^\d+$/.test(value)) file.linkIndex = Number(value);
  else if (keyword === "unchanged") file.unchanged = true;
  else if (keyword === "from") file.origin = value;
  else return false;
  return true;
}

export function checkListLength(text: string, source: string): void {
  if (text.length <= MAX_LIST_LINES) return;
  let lines = 0;
  for (let at = 0; at < text.length; at = text.indexOf("\n", at) + 1 || text.length) {
    if (++lines > MAX_LIST_LINES) throw new PkgError("limit", `${source}: more than ${MAX_LIST_LINES} lines`);
  }
}

/** Parses decoded text. `source` names it in errors. */
export function parseList(text: string, source: string): { entries: Entry[]; faults: Fault[] } {
  checkListLength(text, source);
  const parser = new Parser();
  const nul = text.indexOf("\0");
  for (let at = 0; at < text.length; ) {
    parser.line++;
    const newline = text.indexOf("\n", at);
    const end = newline < 0 ? text.length : newline;
    if (nul >= 0 && nul < end) {
      parser.fault("holds a NUL byte; this is not a packing list");
      break;
    }
    parser.read(text.slice(at, end));
    at = parser.readUsualFacts(text, end + 1);
  }
  return { entries: parser.entries, faults: parser.faults };
}
