import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { ADD } from "../../lib/cli/specs/add";
import { ADMIN } from "../../lib/cli/specs/admin";
import { CREATE } from "../../lib/cli/specs/create";
import { DELETE } from "../../lib/cli/specs/delete";
import { INFO } from "../../lib/cli/specs/info";
import { CHECKOUT } from "../support/sandbox";

/** The option letters of pkg_install 20211115. */
const ORIGINAL_LETTERS = {
  pkg_add: "ACDIKPRUVfhmnptuv",
  pkg_admin: "CKSVbdqsv",
  pkg_create: "BCDFIKLOPSTUVbcdfgiklnprsuv",
  pkg_delete: "ADFKNOPRVfknprv",
  pkg_info: ".BDEFIKLNQRSVXabcdefhiklmnpqrsuv",
};

const rows = [...fs.readFileSync(`${CHECKOUT}/docs/compatibility.md`, "utf8").matchAll(/^\| (.*?) +\| (.*?) \|/gm)];

for (const { name, options } of [ADD, ADMIN, CREATE, DELETE, INFO]) {
  test(`${name} has all of pkg_install's letters, and docs/compatibility.md all of ours`, () => {
    const letters = Object.values(options).flatMap(({ short }) => short ?? []);
    const listed = rows.flatMap(([, where, what]) => (where === "All" || where.includes(name) ? what : [])).join();
    assert.deepEqual(
      ORIGINAL_LETTERS[name].split("").filter((letter) => !letters.includes(letter)),
      [],
    );
    assert.deepEqual(
      letters.filter((letter) => !listed.includes(`\`-${letter}\``)),
      [],
    );
  });
}
