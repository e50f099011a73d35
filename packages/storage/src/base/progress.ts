/** Called now and then during a long read, with a phrase such as `checking the log`, and 0 to 1. */
export type OnProgress = (task: string, doneShare: number) => void;
