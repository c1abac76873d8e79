// Refuses a package whose +BUILD_INFO says that it was built for another system or machine.

import { machine, release, type } from "node:os";
import { metadataVariables } from "../archive/metadata";
import type { PackageHead } from "../archive/package-file";
import { PkgError } from "../errors";
import type { Reporter } from "../events";
import { valueOf } from "../text/variables";

export interface PlatformOptions {
  force?: boolean;
  /** Stands in for this machine's architecture. */
  machine?: string;
  /** False does not warn of a package built on another major version of the system. */
  checkOsVersion?: boolean;
}

/** `uname -m` and pkgsrc's MACHINE_ARCH spell some machines differently. */
function canonicalMachine(name: string): string {
  return name
    .replace(/^amd64$/, "x86_64")
    .replace(/^arm64$/, "aarch64")
    .replace(/^i[3-6]86$/, "i386")
    .replace(/^ppc/, "powerpc")
    .replace(/^e?arm(v\d).*/, "arm$1");
}

export function checkPlatform({ name, metadata }: PackageHead, options: PlatformOptions, reporter: Reporter): void {
  const info = metadataVariables(metadata, "+BUILD_INFO");
  const hostMachine = options.machine ?? machine();
  const system = valueOf(info, "OPSYS") ?? type();
  const builtFor = valueOf(info, "MACHINE_ARCH") ?? hostMachine;
  const version = valueOf(info, "OS_VERSION");
  if (system !== type() || canonicalMachine(builtFor) !== canonicalMachine(hostMachine)) {
    const message = `${name} was built for ${system}/${builtFor}, and this is ${type()}/${hostMachine}`;
    if (!options.force)
      throw new PkgError("refused", `${message}; -f installs it anyway, and -m names another machine`);
    reporter.warn(message);
  } else if (
    version &&
    options.checkOsVersion !== false &&
    system !== "Linux" &&
    version.split(".")[0] !== release().split(".")[0]
  ) {
    // Linux is left out: its kernel's version says nothing about what will run.
    reporter.warn(`${name} was built on ${system} ${version}, and this is ${release()}`);
  }
}
