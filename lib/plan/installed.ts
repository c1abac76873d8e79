// The installed packages as a graph. Its edges come from `@pkgdep` lines, never from +REQUIRED_BY.

import { type HeldPattern, NameSet, PatternSet } from "../names/lookup";
import { baseOf } from "../names/package-name";
import { basesNamedBy } from "../names/pattern";
import { addTo, remember } from "../text/collections";

export interface Needs {
  depends: readonly string[];
  conflicts: readonly string[];
}

export interface Described extends Needs {
  name: string;
}

export class InstalledSet {
  private readonly packages = new Map<string, Described>();
  private readonly nameSet: NameSet;
  private readonly patterns: Partial<Record<keyof Needs, PatternSet<string>>> = {};
  private dependsByBase: Map<string, HeldPattern<string>[]> | undefined;

  constructor(packages: Iterable<Described>) {
    for (const described of packages) this.packages.set(described.name, described);
    this.nameSet = new NameSet(this.packages.keys());
  }

  /** Sorted. */
  get names(): readonly string[] {
    return this.nameSet.names;
  }

  has(name: string): boolean {
    return this.packages.has(name);
  }

  dependsOf(name: string): readonly string[] {
    return this.packages.get(name)?.depends ?? [];
  }

  /** Best first. */
  matching(pattern: string): string[] {
    return this.nameSet.matching(pattern);
  }

  /** The installed versions of the package that `name` is a version of. More than one is damage. */
  versionsOf(name: string): string[] {
    const base = baseOf(name);
    return this.nameSet.matching(base, (_, other) => baseOf(other) === base);
  }

  /** The packages that best meet its patterns. After a forced upgrade that can be a version which does not. */
  dependenciesOf(name: string): string[] {
    return [
      ...new Set(
        this.dependsOf(name).flatMap(
          (pattern) => this.providerOf(pattern, name) ?? this.namedBy(pattern).filter((other) => other !== name),
        ),
      ),
    ];
  }

  /** What its +REQUIRED_BY should hold. */
  requiredBy(name: string): string[] {
    const held = this.holdersOf("depends", name).filter(
      ({ pattern, holder }) => this.providerOf(pattern, holder) === name,
    );
    return [...new Set([...held, ...this.unmetNeedsOf(name)].map(({ holder }) => holder))].sort();
  }

  /** The patterns that name this package, but that neither its version nor any other package meets. */
  unmetNeedsOf(name: string): HeldPattern<string>[] {
    if (!this.dependsByBase) {
      this.dependsByBase = new Map();
      const bases = new Map<string, string[]>();
      for (const { name: holder, depends } of this.packages.values())
        for (const pattern of depends)
          for (const base of remember(bases, pattern, basesNamedBy))
            addTo(this.dependsByBase, base, { pattern, holder });
    }
    const held = this.dependsByBase.get(baseOf(name)) ?? [];
    return held.filter(({ pattern, holder }) => holder !== name && !this.providerOf(pattern, holder));
  }

  /** The other packages' `@pkgdep` or `@pkgcfl` patterns that `name` matches. */
  holdersOf(kind: keyof Needs, name: string): HeldPattern<string>[] {
    let patterns = this.patterns[kind];
    if (!patterns) {
      patterns = this.patterns[kind] = new PatternSet();
      for (const holder of this.packages.values())
        for (const pattern of holder[kind]) patterns.add(pattern, holder.name);
    }
    return patterns.matching(name).filter(({ holder }) => holder !== name);
  }

  /** The set as a transaction will leave it. */
  after(removed: ReadonlySet<string>, added: readonly Described[]): InstalledSet {
    return new InstalledSet([...[...this.packages.values()].filter(({ name }) => !removed.has(name)), ...added]);
  }

  providerOf(pattern: string, dependent: string): string | undefined {
    return this.matching(pattern).find((name) => name !== dependent);
  }

  /** The installed versions of the packages that a pattern spells out, whether they meet it or not. */
  namedBy(pattern: string): string[] {
    return basesNamedBy(pattern).flatMap((base) => this.versionsOf(`${base}-0`));
  }
}
