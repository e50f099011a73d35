const PEERS_MAX = 1024;

type Remember = (id: number, incarnation: string) => Promise<boolean>;

/**
 * Asks about one id at a time, since both links to a peer shake hands at once, and does not ask
 * again after a yes, so that a slow disk cannot make every handshake time out.
 */
export function askingOnce(remember: Remember): Remember {
  /** The incarnation that has been confirmed for an id, once all questions so far are answered. */
  const confirmed = new Map<number, Promise<string | undefined>>();
  return async (id, incarnation) => {
    const before = confirmed.get(id) ?? Promise.resolve(undefined);
    const after = before.then(async (known) =>
      known === incarnation || (await remember(id, incarnation)) ? incarnation : known,
    );
    if (confirmed.size === PEERS_MAX) confirmed.clear();
    confirmed.set(id, after);
    return (await after) === incarnation;
  };
}
