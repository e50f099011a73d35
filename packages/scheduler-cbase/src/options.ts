export const WINDOW_DEFAULT = 4096;
/** The graph has a bit for each pair of its vertices. */
export const WINDOW_MAX = 2 ** 17;
