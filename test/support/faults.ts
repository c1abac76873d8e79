// Runs one command once for each file-system change that it makes, with a fault at that change.

import assert from "node:assert/strict";
import fs from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { seeded } from "./seeded";

const INTERPOSE = `${__dirname}/interpose.cjs`;

export class FaultTrial {
  /** `box` is in the old state. */
  constructor(box, command, args) {
    Object.assign(this, { box, argv: [command, "--no-sync", ...args] });
    box.ok("cp", ["-a", box.system, `${box.dir}/saved`]);
    this.before = box.state();
    box.ok(command, this.argv.slice(1));
    box.ok("pkg_admin", ["rebuild-tree"]);
    this.after = box.state();
    assert.notDeepEqual(this.after, this.before);
  }

  reset() {
    this.box.ok("sh", [
      "-c",
      'chmod -R u+w "$0" && rm -rf "$0" && cp -a "$1" "$0"',
      this.box.system,
      `${this.box.dir}/saved`,
    ]);
  }

  /** Gives the result with `fault`, the change that was hit; or undefined where the run has fewer changes. */
  runWith(kind, step, [command, ...args] = this.argv) {
    const preload = `${this.box.dir}/interpose.cjs`;
    if (!fs.existsSync(preload)) fs.copyFileSync(INTERPOSE, preload);
    const result = this.box.run(command, args, { env: { FAULT: `${kind}:${step}`, NODE_OPTIONS: `-r ${preload}` } });
    const fault = /^FAULT (.*)/m.exec(result.stderr)?.[1];
    if (!fault) assert.equal(result.status, 0, result.stderr);
    return fault && { ...result, fault: `step ${step}, ${fault}` };
  }

  crash(step) {
    this.reset();
    return this.runWith("kill", step);
  }

  crashRecovery(step) {
    return this.runWith("kill", step, ["pkg_admin", "recover", "--no-sync"]);
  }

  /** Recovers, and asserts that exactly the old or exactly the new state is left. Gives which. */
  recover(context) {
    const { stderr } = this.box.ok("pkg_admin", ["recover", "--no-sync"]);
    const state = this.box.state();
    const isNew = isDeepStrictEqual(state, this.after);
    if (!isNew) assert.deepEqual(state, this.before, `${context}\n${stderr}`);
    if (stderr) assert.match(stderr, isNew ? /finished the new state/ : /rolled back to the old state/, context);
    return isNew ? "new" : "old";
  }

  /** Kills it before every change, and before every change of the two recoveries that have the most to do. */
  killEverywhere(t) {
    const random = seeded(1);
    const outcomes = [];
    for (let step = 1, crash = this.crash(step); crash; crash = this.crash(++step)) {
      assert.equal(crash.signal, "SIGKILL");
      const second = step % 3 ? undefined : this.crashRecovery(1 + random(40));
      outcomes.push(this.recover(`${crash.fault}; ${second?.fault}`));
    }
    assert.match(outcomes.join(" "), /^(?:old ){10,}new(?: new)+$/, "one point of no return");
    const commit = outcomes.indexOf("new") + 1;
    let inRecovery = 0;
    for (const step of [commit - 1, commit]) {
      for (let inner = 1; this.crash(step) && this.crashRecovery(inner); inner++, inRecovery++) {
        assert.equal(this.recover(`step ${step}, then step ${inner} of recovery`), outcomes[step - 1]);
      }
    }
    assert.ok(inRecovery > 10);
    t.diagnostic(`${outcomes.length} kills in the run, ${inRecovery} more in its recovery`);
  }

  /** Fails every change in turn. Until the commit that is exit 1 and the old state, with no recovery needed. */
  failEverywhere(t) {
    const [command, , ...args] = this.argv;
    const tolerated = [];
    let step = 1;
    for (; ; step++) {
      this.reset();
      // With flushing, so that fsync fails too.
      const result = this.runWith("error", step, [command, ...args]);
      if (!result) break;
      assert.doesNotMatch(result.stderr, /^\s+at /m);
      if (result.status === 0) {
        tolerated.push(step);
        assert.equal(this.recover(result.fault), "new");
      } else {
        assert.equal(result.status, 1, result.fault);
        assert.match(result.stderr, /i\/o error/, result.fault);
        assert.deepEqual(this.box.state(), this.before, `${result.fault}\n${result.stderr}`);
        assert.ok(tolerated.length <= 2, `only the lock's note may fail before the commit: ${tolerated}`);
      }
    }
    t.diagnostic(`${step - 1} errors, of which ${tolerated.length} came in the lock's note or after the commit`);
  }
}
