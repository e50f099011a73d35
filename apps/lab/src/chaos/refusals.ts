import { RequestError } from '@psmr/sdk';

/** Any outage can cause these. */
const OUTAGE_CODES = ['TIMEOUT', 'UNREACHABLE', 'OVERLOADED', 'SESSION_EXPIRED'];
/** Replicas measure their disks now and then, so a refusal may outlast its cause by this much. */
const DISK_GRACE_MS = 5000;

/** Tells the errors that the faults explain from those that nothing does. */
export class Refusals {
  private diskFullUntilMs = Number.NEGATIVE_INFINITY;

  /** `DISK_FULL` is expected only while `work` runs, and shortly after. */
  async whileDiskIsFull(work: () => Promise<void>): Promise<void> {
    this.diskFullUntilMs = Number.POSITIVE_INFINITY;
    await work();
    this.diskFullUntilMs = performance.now() + DISK_GRACE_MS;
  }

  /** For an error that has just arrived. */
  isExpected(error: unknown): boolean {
    if (!(error instanceof RequestError)) return false;
    if (error.code !== 'DISK_FULL') return OUTAGE_CODES.includes(error.code);
    return error.outcome === 'not-applied' && performance.now() < this.diskFullUntilMs;
  }

  /** For a code that arrived at some time during the run. */
  wasExpected(code: string): boolean {
    return OUTAGE_CODES.includes(code) || (code === 'DISK_FULL' && this.diskFullUntilMs > 0);
  }

  /** Resolves with the request's result, or with undefined if it failed in an expected way. */
  async attempt<Value>(request: Promise<Value>): Promise<{ value: Value } | undefined> {
    try {
      return { value: await request };
    } catch (error) {
      if (this.isExpected(error)) return undefined;
      throw error;
    }
  }
}
