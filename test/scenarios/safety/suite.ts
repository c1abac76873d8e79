// Packages that between them meet every kind of operation in the engine.

const SCRIPT = "#!/bin/sh\n:\n";

export function packFirstVersions(box) {
  box.pack("lib-1.0", {
    files: {
      "lib/same": "same",
      "lib/changed": "one",
      "lib/obsolete": "one",
      "lib/link": { link: "same" },
      "share/moved": "one",
      "kind/a": "file",
      "kind/b/inner": "in a directory",
    },
    list: [
      "lib/same",
      "lib/changed",
      "@unexec :",
      "lib/obsolete",
      "lib/link",
      "share/moved",
      "kind/a",
      "kind/b/inner",
      "@dirrm kind/b",
    ],
    deinstall: SCRIPT,
  });
  box.pack("app-1.0", {
    files: {
      "bin/app": "one",
      "bin/alias": { hardLink: "bin/app" },
      "etc/conf": "one",
      "ro/file": "one",
      ro: { directory: true, mode: 0o555 },
    },
    list: ["bin/app", "bin/alias", "@config etc/conf", "ro"],
    depends: ["lib>=1"],
    install: SCRIPT,
  });
}

export function packSecondVersions(box) {
  box.pack("data-1.0", { files: { "share/moved": "two", "share/theirs": "packaged", "share/new/file": "two" } });
  box.pack("lib-2.0", {
    files: {
      "lib/same": "same",
      "lib/changed": "two",
      "lib/link": { link: "changed" },
      "kind/a/inner": "in a directory",
      "kind/b": "file",
    },
    depends: ["data>=1"],
  });
  box.pack("app-2.0", {
    files: {
      "bin/app": "two",
      "bin/alias": { hardLink: "bin/app" },
      "etc/conf": "two",
      "ro/file": "two",
      ro: { directory: true, mode: 0o555 },
    },
    list: ["bin/app", "@exec :", "bin/alias", "@config etc/conf", "ro"],
    depends: ["lib>=2"],
  });
}

/** The first versions installed, with an edited file and a user's file where the second versions have one. */
export function readyToUpgrade(box) {
  packFirstVersions(box);
  box.ok("pkg_add", ["app"]);
  box.ok("sh", ["-c", "echo edited >system/prefix/etc/conf; echo mine >system/prefix/share/theirs"]);
  packSecondVersions(box);
  return box;
}
