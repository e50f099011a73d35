/** The bytes of the values in a message. The rest is too small to matter. */
export function sizeOf(message) {
  const values = message.values ?? message.entries?.map((entry) => entry.value) ?? [];
  return values.reduce((sum, value) => sum + value.length, 0);
}

/** Links with a bandwidth. As over TCP, a message waits for those that were sent before it. */
export class Links {
  queues = new Map();

  /** With `shared`, the bandwidth is that of each sender, divided among its busy links. */
  constructor({ bytesPerTick, shared = false }) {
    Object.assign(this, { bytesPerTick, shared });
  }

  /** Returns false if the message is small and has nothing to wait for. */
  enqueue(envelope) {
    const name = `${envelope.from}>${envelope.to}`;
    const queue = this.queues.get(name) ?? [];
    const bytesLeft = sizeOf(envelope.message);
    if (bytesLeft === 0 && queue.length === 0) return false;
    queue.push({ envelope, bytesLeft });
    this.queues.set(name, queue);
    return true;
  }

  /** Returns the messages that have arrived in this tick, and those of which a part has. */
  tick() {
    const busy = [...this.queues.values()].filter((queue) => queue.length > 0);
    const senders = busy.map((queue) => queue[0].envelope.from);
    const whole = [];
    const partial = [];
    for (const [i, queue] of busy.entries()) {
      const sharers = this.shared ? senders.filter((id) => id === senders[i]).length : 1;
      let budget = this.bytesPerTick / sharers;
      while (queue.length > 0 && queue[0].bytesLeft <= budget) {
        budget -= queue[0].bytesLeft;
        whole.push(queue.shift().envelope);
      }
      if (queue.length === 0) continue;
      queue[0].bytesLeft -= budget;
      partial.push(queue[0].envelope);
    }
    return { whole, partial };
  }

  /** What was under way to or from a replica is lost when it restarts. */
  reset(id) {
    for (const name of this.queues.keys()) {
      if (name.split('>').includes(`${id}`)) this.queues.delete(name);
    }
  }
}
