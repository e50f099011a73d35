const FRAMES_MAX = 12;

/** Where errors were made. The code sees no stack trace, since one differs between machines. */
export class Traces {
  /** The name under which a module is compiled. */
  static readonly FILE = 'procedures';
  private readonly globals: typeof globalThis;
  private readonly kept: boolean;
  private readonly offsets = new WeakMap<object, number[]>();

  constructor(globals: typeof globalThis, kept: boolean) {
    this.globals = globals;
    this.kept = kept;
    globals.Error.stackTraceLimit = kept ? FRAMES_MAX : 0;
    this.reclaim();
  }

  /** Takes back the hook that formats a trace, which a library may have set as it loaded. */
  reclaim(): void {
    if (!this.kept) return;
    this.globals.Error.prepareStackTrace = (error, frames) => {
      // From Node 22 the list is the realm's, and its own methods would burn fuel.
      const own = [...frames].filter((frame) => frame.getFileName() === Traces.FILE);
      this.offsets.set(
        error,
        own.map((frame) => frame.getPosition()),
      );
      // The engine asks once, when the stack is first read, and on some replicas that is by `console`.
      return 'Error';
    };
  }

  /** Places in the module's text, innermost first. */
  offsetsOf(thrown: unknown): readonly number[] {
    if (typeof thrown !== 'object' || thrown === null) return [];
    Reflect.get(thrown, 'stack');
    return this.offsets.get(thrown) ?? [];
  }
}
