/** Time and chance. Replicas and clients get them only from here, so a simulator can supply them. */
export interface Runtime {
  /** Milliseconds since 1970. It may jump either way. */
  wallMs(): number;
  /** Milliseconds since some fixed moment. It never goes back. */
  monotonicMs(): number;
  /** Calls back once after the delay, unless the returned function is called first. */
  after(delayMs: number, callback: () => void): () => void;
  /** Calls back when the input that has already arrived has been handled. */
  defer(callback: () => void): void;
  /** Uniform in [0, 1). */
  random(): number;
}

export const nodeRuntime: Runtime = {
  wallMs: Date.now,
  monotonicMs: () => performance.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
  defer: (callback) => void setImmediate(callback),
  random: Math.random,
};

/** The part of a pino logger that psmr uses. */
export type Logger = Record<'info' | 'warn' | 'error', (fields: object, message: string) => void>;

export const silentLogger: Logger = { info() {}, warn() {}, error() {} };
