// Matches many names against many patterns without trying every pair.

import { addTo } from "../text/collections";
import { bestFirst } from "./package-name";
import { literalPrefixes, matchesPattern } from "./pattern";

/** A fixed set of names, searched by pattern. */
export class NameSet {
  readonly names: readonly string[];

  constructor(names: Iterable<string>) {
    this.names = [...names].sort();
  }

  /** The names that match, best first. */
  matching(pattern: string, matches: (pattern: string, name: string) => boolean = matchesPattern): string[] {
    const found = new Set<string>();
    for (const prefix of literalPrefixes(pattern)) {
      for (let at = this.firstAtOrAfter(prefix); ; at++) {
        const name = this.names[at];
        if (!name?.startsWith(prefix)) break;
        if (matches(pattern, name)) found.add(name);
      }
    }
    return [...found].sort(bestFirst);
  }

  private firstAtOrAfter(prefix: string): number {
    let low = 0;
    for (let high = this.names.length; low < high; ) {
      const middle = (low + high) >> 1;
      if ((this.names[middle] ?? "") < prefix) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

export interface HeldPattern<T> {
  pattern: string;
  holder: T;
}

/** Patterns, each with whoever holds it, searched by name. */
export class PatternSet<T> {
  private readonly byPrefix = new Map<string, HeldPattern<T>[]>();

  add(pattern: string, holder: T): void {
    const held = { pattern, holder };
    for (const prefix of literalPrefixes(pattern)) addTo(this.byPrefix, prefix, held);
  }

  matching(name: string): HeldPattern<T>[] {
    const found = new Set<HeldPattern<T>>();
    for (let length = 0; length <= name.length; length++) {
      for (const held of this.byPrefix.get(name.slice(0, length)) ?? []) {
        if (matchesPattern(held.pattern, name)) found.add(held);
      }
    }
    return [...found];
  }
}
