// Bounds on untrusted input. Past one of them comes a quick refusal.

export const MAX_LIST_LINES = 2_000_000;
/** A `+` file, or a summary once unpacked. */
export const MAX_METADATA_BYTES = 256 * 1024 * 1024;
/** A path or a pattern. */
export const MAX_PATH_BYTES = 4096;
export const MAX_ALTERNATIVES = 4096;
export const MAX_REDIRECTS = 10;
/** Versions that the resolver may try: so many, and so many more for each requested package. */
export const MAX_SOLVER_STEPS = 100_000;
export const SOLVER_STEPS_PER_REQUEST = 200;
