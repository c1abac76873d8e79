// User and group names, which Node has no call to look up.

import { spawnSync } from "node:child_process";
import { remember } from "../text/collections";
import { belowRoot } from "../text/paths";
import { readIfPresent } from "./files";

export const currentUid = process.geteuid?.() ?? 0;
export const currentGid = process.getegid?.() ?? 0;
export const isRoot = currentUid === 0;

type Account = readonly [name: string, id: number];

function parseAccounts(text: string): Account[] {
  return [...text.matchAll(/^([^:#\n]+):[^:\n]*:(\d+):/gm)].map(([, name = "", id]) => [name, Number(id)]);
}

class AccountTable {
  private listed: Account[] | undefined;
  private readonly byName = new Map<string, number | undefined>();
  private readonly byId = new Map<number, string | undefined>();

  constructor(
    private readonly database: "passwd" | "group",
    private readonly root: string,
  ) {}

  /** The id of a name. A number stands for itself. */
  idOf(name: string): number | undefined {
    if (/^\d{1,10}$/.test(name)) return Number(name) < 2 ** 32 - 1 ? Number(name) : undefined;
    return remember(this.byName, name, () => this.find(name, (account) => account[0] === name)?.[1]);
  }

  nameOf(id: number): string | undefined {
    return remember(this.byId, id, () => this.find(String(id), (account) => account[1] === id)?.[0]);
  }

  /** The name where there is one, else the number. */
  label(id: number): string {
    return this.nameOf(id) ?? String(id);
  }

  private find(key: string, matches: (account: Account) => boolean): Account | undefined {
    this.listed ??= [...new Set([this.root, "/"])].flatMap((root) =>
      parseAccounts(readIfPresent(belowRoot(root, `/etc/${this.database}`))?.toString() ?? ""),
    );
    return this.listed.find(matches) ?? this.askDirectoryService(key).find(matches);
  }

  /** Accounts in LDAP or macOS's directory are in no file. */
  private askDirectoryService(key: string): Account[] {
    if (!/^\w[\w.@$ -]*$/.test(key)) return [];
    const run = (command: string, ...args: string[]): string =>
      spawnSync(command, args, { encoding: "utf8", stdio: ["ignore", "pipe", "ignore"] }).stdout ?? "";
    if (process.platform !== "darwin") return parseAccounts(run("getent", this.database, key));
    const [category, idField] = this.database === "passwd" ? ["user", "uid"] : ["group", "gid"];
    const answer = run("dscacheutil", "-q", category, "-a", /^\d+$/.test(key) ? idField : "name", key);
    const name = /^name: (.+)$/m.exec(answer)?.[1];
    const id = new RegExp(`^${idField}: (\\d+)$`, "m").exec(answer)?.[1];
    return name && id ? [[name, Number(id)]] : [];
  }
}

/** The accounts at one moment. Those of the system below `root` come before this machine's. */
export class Accounts {
  readonly users: AccountTable;
  readonly groups: AccountTable;

  constructor(root = "/") {
    this.users = new AccountTable("passwd", root);
    this.groups = new AccountTable("group", root);
  }
}
