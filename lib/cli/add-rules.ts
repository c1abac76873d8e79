// What pkg_install.conf demands of a package before it may be installed.

import type { AddOptions } from "../actions/add";
import type { SourceOptions } from "../depot/sources";
import { PkgError } from "../errors";
import type { Context } from "./command";

export async function siteRules({ settings }: Context, { publicKeys }: SourceOptions): Promise<AddOptions["admit"]> {
  const verification = settings.choice("VERIFIED_INSTALLATION", ["never", "always", "trusted", "interactive"]);
  if (verification !== "never" && !publicKeys?.length) {
    const advice = "set PKG_PUBKEY to a signify key, or the setting to never";
    throw new PkgError(
      "untrusted",
      `VERIFIED_INSTALLATION is ${verification}, but GPG and X.509 signatures cannot be checked; ${advice}`,
    );
  }
  return undefined;
}
