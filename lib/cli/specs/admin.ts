import type { CommandSpec, OptionTable } from "../options";
import { COMMON_OPTIONS, CONFIG_WITH_LETTER, DESTDIR_OPTION, LOCK_OPTIONS } from "./common";

function subcommand(
  name: string,
  usage: string,
  summary: string,
  options: OptionTable = {},
  operands?: CommandSpec["operands"],
): [string, CommandSpec] {
  return [name, { name, usage: [usage], summary, options, operands }];
}

const SUBCOMMANDS = [
  subcommand(
    "check",
    "[PACKAGE...] | --pkgmap FILE [-p BASEDIR]",
    "compare files and records with what was installed",
    {
      pkgmap: { value: "FILE", help: "verify a tree against a System V pkgmap instead" },
      basedir: { short: "p", value: "DIR", help: "where the map's relative paths and $BASEDIR lie" },
      define: { value: "NAME=VALUE", help: "give one of the map's $parameters a value (repeatable)" },
    },
    "installed",
  ),
  subcommand(
    "diff",
    "[-l] PACKAGE [PATH...]",
    "show what has changed on disk since the install",
    { "names-only": { short: "l", help: "only list the changed and missing files; needs no package file" } },
    "installed",
  ),
  subcommand("history", "[PACKAGE]", "list past transactions", {}, "installed"),
  subcommand("recover", "", "finish or undo a run that was killed"),
  subcommand("rebuild", "", "read every record anew into the cache"),
  subcommand("add", "PACKAGE...", "as rebuild, after records were written by hand", {}, "installed"),
  subcommand("rebuild-tree", "", "rewrite +REQUIRED_BY from the @pkgdep lines"),
  subcommand(
    "set",
    "NAME=VALUE PACKAGE...",
    "set a variable of installed packages, such as automatic=yes",
    {},
    "installed",
  ),
  subcommand("unset", "NAME PACKAGE...", "remove such a variable", {}, "installed"),
  subcommand("dump", "", "list every file with its package"),
  subcommand("list", "", "the same as dump"),
  subcommand(
    "index",
    "[--sign KEY.sec] DIR",
    "write a depot's summary",
    { sign: { value: "FILE", help: "also write SHA256.sig with this secret key" } },
    "files",
  ),
  subcommand("keygen", "NAME", "make the key pair NAME.sec and NAME.pub", {}, "files"),
  subcommand(
    "bundle",
    "-o FILE [--volume-size SIZE] PACKAGE...",
    "write packages and all that they need as one tar",
    {
      output: { short: "o", value: "FILE", help: "the bundle; - is standard output" },
      "volume-size": { value: "SIZE", help: "split into FILE.1, FILE.2 and so on, none larger than SIZE" },
    },
    "files",
  ),
  subcommand("pmatch", "PATTERN NAME", "exit 0 if the name matches the pattern"),
  subcommand("lsall", "DIR/PATTERN...", "list the package files that match", {}, "files"),
  subcommand("lsbest", "DIR/PATTERN...", "list the best package file that matches", {}, "files"),
  subcommand("findbest", "PATTERN...", "print the URL of the best match in PKG_PATH"),
  subcommand("digest", "FILE...", "print each file's SHA-256", {}, "files"),
  subcommand("config-var", "NAME", "print a setting"),
  subcommand("completions", "bash|zsh", "print the completions of all five commands"),
];

export const ADMIN = {
  name: "pkg_admin",
  summary: "Look after the registry and depots.",
  usage: ["[OPTION...] COMMAND [ARGUMENT...]"],
  subcommands: Object.fromEntries(SUBCOMMANDS),
  options: {
    basename: { short: "b", help: "lsall, lsbest: print no folder" },
    directory: { short: "d", value: "DIR", help: "lsall, lsbest: look in DIR" },
    suffix: { short: "s", value: "GLOB", help: "lsall, lsbest: the files' suffix" },
    "no-suffix": { short: "S", help: "lsall, lsbest: the files have no suffix" },
    quiet: { short: "q", help: "say less" },
    destdir: DESTDIR_OPTION,
    ...LOCK_OPTIONS,
    ...COMMON_OPTIONS,
    config: CONFIG_WITH_LETTER,
  },
} satisfies CommandSpec;
