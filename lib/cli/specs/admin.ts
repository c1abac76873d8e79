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

const SIGNATURE_OPTION = { signature: { short: "s", help: "fails: GPG signatures are not checked" } };
const TYPE_OPTION = { type: { short: "t", value: "TYPE", help: "only advisories of this type" } };
const AUDIT_OPTIONS = {
  "end-of-life": { short: "e", help: "report end-of-life packages, whatever CHECK_END_OF_LIFE says" },
  ignored: { short: "i", help: "also report what IGNORE_URL names" },
  ...TYPE_OPTION,
  ...SIGNATURE_OPTION,
};

/** pkg_install's subcommands that are left out, with what to do instead. */
export const UNSUPPORTED = new Map([
  ["fetch-pkg-vulnerabilities", "download the file into PKGVULNDIR, and run check-pkg-vulnerabilities on it"],
  ["check-signature", "GPG and X.509 signatures are not checked; PKG_PUBKEY checks a signed depot"],
  ["gpg-sign-package", "sign the whole depot with index --sign"],
  ["x509-sign-package", "sign the whole depot with index --sign"],
]);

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
  subcommand(
    "audit",
    "[-ei] [-t TYPE] [PACKAGE...]",
    "list installed packages' known vulnerabilities",
    AUDIT_OPTIONS,
    "installed",
  ),
  subcommand("audit-pkg", "[-ei] [-t TYPE] NAME...", "as audit, for these full names", AUDIT_OPTIONS, "installed"),
  subcommand(
    "audit-batch",
    "[-ei] [-t TYPE] FILE...",
    "as audit, for the full names in these files",
    AUDIT_OPTIONS,
    "files",
  ),
  subcommand("audit-history", "[-t TYPE] BASE...", "list the advisories for all versions of a package", {
    ...TYPE_OPTION,
    ...SIGNATURE_OPTION,
  }),
  subcommand(
    "check-pkg-vulnerabilities",
    "FILE",
    "check such a file's format and checksums",
    SIGNATURE_OPTION,
    "files",
  ),
  subcommand("check-license", "CONDITION", "print yes if the accepted licences meet it, else no"),
  subcommand("check-single-license", "LICENSE", "print yes if the licence is accepted, else no"),
  subcommand("pmatch", "PATTERN NAME", "exit 0 if the name matches the pattern"),
  subcommand("lsall", "DIR/PATTERN...", "list the package files that match", {}, "files"),
  subcommand("lsbest", "DIR/PATTERN...", "list the best package file that matches", {}, "files"),
  subcommand("findbest", "PATTERN...", "print the URL of the best match in PKG_PATH"),
  subcommand("digest", "FILE...", "print each file's SHA-256", {}, "files"),
  subcommand("config-var", "NAME", "print a setting"),
  subcommand("completions", "bash|zsh", "print the completions of all five commands"),
  // With the original's options, so that a call gets as far as the explanation.
  ...[...UNSUPPORTED.keys()].map((name) =>
    subcommand(name, "", "not supported", { ...SIGNATURE_OPTION, update: { short: "u", help: "not supported" } }),
  ),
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
