// Package patterns: an exact name, a bare base, a glob, {a,b} alternatives, or a range of versions.

import { PkgError } from "../errors";
import { MAX_ALTERNATIVES, MAX_PATH_BYTES } from "../limits";
import { exceedsBytes } from "../text/bytes";
import { remember } from "../text/collections";
import { compileGlob } from "./glob";
import { baseOf } from "./package-name";
import { compareVersions } from "./version";

type Matcher = (name: string) => boolean;

const compiled = new Map<string, Matcher>();

export function isPattern(text: string): boolean {
  return /[*?[\]{}<>]/.test(text);
}

/** Where the first brace group's choices start and end: its `{`, its own commas and its `}`. */
function firstGroup(pattern: string, open: number): number[] | undefined {
  const cuts = [open];
  for (let at = open + 1, depth = 0; at < pattern.length; at++) {
    if (pattern[at] === "{") depth++;
    else if (pattern[at] === "," && depth === 0) cuts.push(at);
    else if (pattern[at] === "}" && depth-- === 0) return [...cuts, at];
  }
  return undefined;
}

function expandBraces(pattern: string): string[] {
  if (exceedsBytes(pattern, MAX_PATH_BYTES)) {
    throw new PkgError("limit", `pattern '${pattern.slice(0, 40)}...' is longer than ${MAX_PATH_BYTES} bytes`);
  }
  const done: string[] = [];
  // Breadth first, so that too many alternatives show before any is worked out to its end.
  for (let pending = [pattern]; pending.length; ) {
    const next: string[] = [];
    for (const text of pending) {
      const open = text.indexOf("{");
      const cuts = open < 0 ? [] : firstGroup(text, open);
      if (!cuts) throw new PkgError("invalid-input", `pattern '${pattern}' has a '{' without its '}'`);
      if (open < 0) done.push(text);
      const tail = text.slice((cuts.at(-1) ?? 0) + 1);
      for (let i = 1; i < cuts.length; i++) {
        next.push(text.slice(0, open) + text.slice((cuts[i - 1] ?? 0) + 1, cuts[i]) + tail);
      }
      if (done.length + next.length > MAX_ALTERNATIVES) {
        throw new PkgError("limit", `pattern '${pattern.slice(0, 40)}...' has over ${MAX_ALTERNATIVES} alternatives`);
      }
    }
    pending = next;
  }
  return done;
}

function compileRange(pattern: string, firstOperator: number): Matcher {
  const base = pattern.slice(0, firstOperator);
  const bounds = [...pattern.matchAll(/([<>])(=?)([^<>]*)/g)];
  return (name) =>
    name.lastIndexOf("-") === base.length &&
    name.startsWith(base) &&
    bounds.every(([, direction, orEqual, bound = ""]) => {
      const order = compareVersions(name.slice(base.length + 1), bound);
      return order === 0 ? orEqual === "=" : order > 0 === (direction === ">");
    });
}

function compileAlternative(pattern: string): Matcher {
  const operator = pattern.search(/[<>]/);
  if (operator >= 0) return compileRange(pattern, operator);
  if (!isPattern(pattern)) {
    return (name) => name === pattern || (name.startsWith(pattern) && /^-\d/.test(name.slice(pattern.length)));
  }
  const whole = compileGlob(pattern);
  const unversioned = compileGlob(`${pattern}-[0-9]*`);
  return (name) => whole(name) || unversioned(name);
}

function compile(pattern: string): Matcher {
  const alternatives = [...new Set(expandBraces(pattern))].map(compileAlternative);
  return (name) => alternatives.some((alternative) => alternative(name));
}

/** Whether the package `name` matches `pattern`. Throws if the pattern is malformed. */
export function matchesPattern(pattern: string, name: string): boolean {
  return remember(compiled, pattern, compile)(name);
}

/** Why a pattern cannot be used, if it cannot. */
export function patternFault(pattern: string): string | undefined {
  try {
    const open = expandBraces(pattern).find((alternative) => /^[<>]|[<>]=?$/.test(alternative));
    return open === undefined ? undefined : `pattern '${pattern}' needs a name before and a version after < or >`;
  } catch (error) {
    if (error instanceof PkgError) return error.message;
    throw error;
  }
}

/**
 * Whether a name that the user typed means this package. A bare word means that base alone:
 * `font-adobe` is not `font-adobe-100dpi-1.0`, although as a dependency it would match.
 */
export function operandMatches(operand: string, name: string): boolean {
  return isPattern(operand) ? matchesPattern(operand, name) : name === operand || baseOf(name) === operand;
}

function literalPrefix(alternative: string): string {
  const operator = alternative.search(/[<>]/);
  if (operator >= 0) return `${alternative.slice(0, operator)}-`;
  const wildcard = alternative.search(/[*?[\\]/);
  return wildcard < 0 ? alternative : alternative.slice(0, wildcard);
}

/** Every name that matches the pattern starts with one of these. */
export function literalPrefixes(pattern: string): string[] {
  const plain = !pattern.includes("{") && pattern.length * 3 <= MAX_PATH_BYTES;
  return plain ? [literalPrefix(pattern)] : [...new Set(expandBraces(pattern).map(literalPrefix))];
}
