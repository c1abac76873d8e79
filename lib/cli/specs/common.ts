// The options that several commands share.

import type { OptionTable } from "../options";

export const COMMON_OPTIONS = {
  dbdir: { short: "K", value: "DIR", help: "the registry, in place of PKG_DBDIR or /var/db/pkg" },
  config: { value: "FILE", help: "read settings from FILE, in place of pkg_install.conf" } as OptionTable[string],
  json: { help: "print one JSON document" },
  verbose: { short: "v", help: "say more" },
  "tools-version": { short: "V", help: "print the pkg_install release that this stands in for" },
  version: { help: "print this program's version" },
  help: { short: "h", help: "print this help" } as OptionTable[string],
} satisfies OptionTable;

export const CONFIG_WITH_LETTER = { ...COMMON_OPTIONS.config, short: "C" };

export const DESTDIR_OPTION = { short: "P", value: "DIR", help: "put files and registry below DIR" };

export const LOCK_OPTIONS = {
  wait: { value: "SECONDS", help: "give up if another writer takes longer" },
  "no-sync": { help: "do not flush to disk: faster, but unsafe in a power cut" },
} satisfies OptionTable;

export const WRITER_OPTIONS = {
  "dry-run": { short: "n", help: "show the plan, and change nothing" },
  interactive: { short: "i", help: "show the plan, and ask" },
  "no-scripts": { help: "run no script and no command from any package" },
  destdir: DESTDIR_OPTION,
  ...LOCK_OPTIONS,
} satisfies OptionTable;
