/** Each length in use costs every key one more lane. The length 0 may be used beyond these. */
const LENGTHS_MAX = 16;
/** A new length costs a pass over all pending tasks, so an unused one is kept for this many more. */
const IDLE_TASKS_MAX = 65_536;

/** The lengths of the prefixes that a `KeyedQueue`'s tasks have claimed lately. */
export class PrefixLengths {
  /** For each length, how many pending prefixes have it, and the value of `tasks` when one last had. */
  private readonly uses = new Map<number, { pending: number; lastTask: number }>();
  private tasks = 0;

  get all(): Iterable<number> {
    return this.uses.keys();
  }

  /** The length to use for a prefix: its own if there is room, or else the next shorter one in use. */
  fit(length: number, onNew: (length: number) => void): number {
    const { uses } = this;
    if (!uses.has(length) && uses.size >= LENGTHS_MAX) this.dropIdle(1);
    const shorter = [...uses.keys()].filter((used) => used <= length);
    const fitted = uses.size < LENGTHS_MAX ? length : Math.max(0, ...shorter);
    const use = uses.get(fitted);
    if (use) use.lastTask = this.tasks;
    else {
      uses.set(fitted, { pending: 0, lastTask: this.tasks });
      onNew(fitted);
    }
    return fitted;
  }

  onInsert(lengths: readonly number[]): void {
    for (const length of lengths) this.uses.get(length)!.pending++;
    this.tasks++;
    if (this.uses.size > 0) this.dropIdle(IDLE_TASKS_MAX);
  }

  onRemove(lengths: readonly number[]): void {
    for (const length of lengths) this.uses.get(length)!.pending--;
  }

  private dropIdle(tasksMin: number): void {
    for (const [length, { pending, lastTask }] of this.uses) {
      if (pending === 0 && this.tasks - lastTask >= tasksMin) this.uses.delete(length);
    }
  }
}
