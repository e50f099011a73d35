import type { Alert, Logger } from '@psmr/core';

export type AlertCode =
  | 'CLOCK_JUMPED'
  | 'CLOCK_WRONG'
  | 'DIFFERENT_ORIGIN'
  | 'DIGESTS_DIFFER'
  | 'DISK_FULL'
  | 'LOG_TIME_AHEAD'
  | 'OLD_DIRECTORY'
  | 'SNAPSHOT_REFUSED';

/** The conditions that an operator should know of. Each is logged when it begins and when it ends. */
export class Alerts {
  private readonly logger: Logger;
  private readonly messages = new Map<AlertCode, string>();

  constructor(logger: Logger) {
    this.logger = logger;
  }

  /** Raises the alert or updates its message. Without a message, it ends the alert. */
  set(code: AlertCode, message: string | undefined): void {
    if (message === undefined) {
      if (this.messages.delete(code)) this.logger.info({ code }, 'the alert has ended');
      return;
    }
    if (!this.messages.has(code)) this.logger.error({ code }, message);
    this.messages.set(code, message);
  }

  list(): Alert[] {
    return [...this.messages].map(([code, message]) => ({ code, message }));
  }
}
