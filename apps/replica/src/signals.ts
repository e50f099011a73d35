const STOPPING = ['SIGTERM', 'SIGINT', 'SIGQUIT', 'SIGXCPU'] as const;
/** Tools such as logrotate send these, and by default they would end the process without a word. */
const IGNORED = ['SIGUSR2', 'SIGALRM'] as const;

export interface SignalListener {
  onStop(signal: NodeJS.Signals): void;
  onHangUp(): void;
  note(message: string): void;
}

export function handleSignals(listener: SignalListener): void {
  for (const signal of STOPPING) process.on(signal, () => listener.onStop(signal));
  for (const signal of IGNORED) {
    process.on(signal, () => listener.note(`ignored ${signal}; SIGHUP reloads and SIGTERM stops`));
  }
  process.on('SIGHUP', () => listener.onHangUp());
}
