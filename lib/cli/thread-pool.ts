import { access } from "node:fs";

/** Unlinks mostly wait on the disk, so more of them can be under way than there are cores. */
const THREADS = 16;

/** Node reads the size once, at the pool's first use. It is then unset again, so that scripts do not inherit it. */
export function widenThreadPool(): void {
  if (process.env.UV_THREADPOOL_SIZE !== undefined) return;
  process.env.UV_THREADPOOL_SIZE = String(THREADS);
  access("/", () => {});
  delete process.env.UV_THREADPOOL_SIZE;
}
