// The licences that this site accepts.

import { FREE_LICENSES, parseLicenseList } from "../audit/licenses";
import type { Settings } from "./settings";

/** pkgsrc's makefiles pass their lists in the environment, and those add to the settings. */
export function acceptedLicenses(settings: Settings): Set<string> {
  const lists = {
    PKGSRC_ACCEPTABLE_LICENSES: process.env.PKGSRC_ACCEPTABLE_LICENSES,
    PKGSRC_DEFAULT_ACCEPTABLE_LICENSES: process.env.PKGSRC_DEFAULT_ACCEPTABLE_LICENSES,
    ACCEPTABLE_LICENSES: settings.get("ACCEPTABLE_LICENSES"),
    DEFAULT_ACCEPTABLE_LICENSES: settings.inFiles("DEFAULT_ACCEPTABLE_LICENSES") ?? FREE_LICENSES,
  };
  return new Set(Object.entries(lists).flatMap(([source, list = ""]) => parseLicenseList(list, source)));
}
