import type { Replica } from '@psmr/smr';

/** Repeats an action while the replica runs. Returns what ends that sooner. */
export function poll(replica: Replica, everyMs: number, action: () => void): () => void {
  const timer = setInterval(
    () => replica.unreadiness() === 'stopping' || action(),
    everyMs,
  ).unref();
  const stop = (): void => clearInterval(timer);
  void replica.stopped.then(stop);
  return stop;
}
