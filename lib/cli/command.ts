// What every command does around its own work: arguments, help, errors, JSON and the exit status.

import { readFileSync } from "node:fs";
import { version } from "../../package.json";
import { toPkgError } from "../errors";
import { Reporter } from "../events";
import type { RegistryOptions } from "../registry/registry";
import { fromBytes } from "../text/bytes";
import { redact } from "../text/urls";
import {
  type Arguments,
  type CommandSpec,
  formatHelp,
  type OptionTable,
  parseArguments,
  subcommandOf,
  usageError,
} from "./options";
import { Output } from "./output";
import { Settings } from "./settings";
import type { COMMON_OPTIONS } from "./specs/common";

/** The release of pkg_install that these commands stand in for. Build systems compare `-V` with such a date. */
const COMPATIBLE_WITH = "20211115";

export interface Context<T extends OptionTable = OptionTable> {
  name: string;
  argv: readonly string[];
  args: Arguments<T>;
  output: Output;
  settings: Settings;
  reporter: Reporter;
}

export interface Outcome {
  /** The default is 0. */
  status?: number;
  /** The command's part of the JSON document. */
  json: object;
}

/** Node turns an argument's bytes that are not UTF-8 into U+FFFD. Linux still has the real ones. */
function readArguments(): string[] {
  const argv = process.argv.slice(2);
  if (process.platform !== "linux" || !argv.some((word) => word.includes("\ufffd"))) return argv;
  try {
    return fromBytes(readFileSync("/proc/self/cmdline"))
      .split("\0")
      .slice(-argv.length - 1, -1);
  } catch {
    return argv;
  }
}

/** An empty variable in a script must not turn `-P "$ROOT"` into the real system. */
export function pathOption(args: Arguments, name: string): string | undefined {
  if (args.value(name) === "") throw usageError(`--${name} is empty`);
  return args.value(name);
}

export function registryOptions({ args, settings }: Context): RegistryOptions {
  return { registry: settings.get("PKG_DBDIR"), root: pathOption(args, "destdir") };
}

async function dispatch<T extends typeof COMMON_OPTIONS>(
  spec: CommandSpec<T>,
  output: Output,
  main: (context: Context<T>) => Promise<Outcome>,
): Promise<Outcome> {
  const argv = readArguments();
  // Known before parsing, so that a wrong call gets its document too.
  output.isJson = argv.includes("--json");
  const args = parseArguments(spec, argv);
  output.isJson = args.has("json");
  output.isVerbose = args.has("verbose");
  if (args.has("help")) {
    const subcommand = subcommandOf(spec, args.operands[0]);
    const help = subcommand ? formatHelp(subcommand, spec) : formatHelp(spec);
    output.print(help);
    return { json: { help } };
  }
  if (args.has("version") || args.has("tools-version")) {
    output.printLines([args.has("version") ? `${spec.name} (bsd-pkg-tools) ${version}` : COMPATIBLE_WITH]);
    return { json: { version, toolsVersion: COMPATIBLE_WITH } };
  }
  const settings = new Settings({ PKG_DBDIR: pathOption(args, "dbdir") }, args.value("config"));
  return main({ name: spec.name, argv, args, output, settings, reporter: new Reporter({ onEvent: output.onEvent }) });
}

export async function runCommand<T extends typeof COMMON_OPTIONS>(
  spec: CommandSpec<T>,
  main: (context: Context<T>) => Promise<Outcome>,
): Promise<void> {
  const output = new Output(spec.name);
  // Stands if the event loop should ever run dry before the work is done.
  process.exitCode = 1;
  let outcome: Outcome;
  try {
    outcome = await dispatch(spec, output, main);
    if (output.failure) throw toPkgError(output.failure, "standard output");
  } catch (thrown) {
    const error = toPkgError(thrown);
    output.fail(error);
    if (error.code === "usage") output.toStandardError(`Try '${spec.name} --help'.\n`);
    const json = { error: { code: error.code, message: redact(error.message), details: error.details.map(redact) } };
    outcome = { status: error.code === "usage" ? 2 : 1, json };
  }
  output.endProgress();
  const { status = 0, json } = outcome;
  if (output.isJson)
    output.printDocument({ ok: status === 0, ...json, warnings: output.warnings, notes: output.notes });
  process.exit(output.failure ? 1 : status);
}
