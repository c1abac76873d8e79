import { PkgError } from "../errors";
import { suggestion } from "../text/nearest";
import type { Handlers } from "./admin/handler";
import { type Context, type Outcome, runCommand } from "./command";
import { subcommandOf, usageError } from "./options";
import { ADMIN, UNSUPPORTED } from "./specs/admin";

/** Loaded in turn until one has the subcommand, so the lightest and most often called come first. */
const MODULES: (() => Promise<{ handlers: Handlers }>)[] = [
  () => import("./admin/build-system"),
  () => import("./admin/licenses"),
  () => import("./admin/completions"),
  () => import("./admin/audit"),
  () => import("./admin/registry"),
  () => import("./admin/verify"),
  () => import("./admin/depots"),
];

async function main(context: Context<typeof ADMIN.options>): Promise<Outcome> {
  const [word, ...operands] = context.args.operands;
  if (word === undefined) throw usageError("no command given");
  const subcommand = subcommandOf(ADMIN, word);
  const advice = UNSUPPORTED.get(subcommand?.name ?? "");
  if (advice) throw new PkgError("refused", `${word} is not supported; ${advice}`);
  for (const load of subcommand ? MODULES : []) {
    const handler = (await load()).handlers[subcommand?.name ?? ""];
    if (handler)
      return handler({ ...context, operands, usage: `${subcommand?.name} ${subcommand?.usage.join()}`.trimEnd() });
  }
  throw usageError(`unknown command ${word}${suggestion(word, Object.keys(ADMIN.subcommands))}`);
}

void runCommand(ADMIN, main);
